# For Ray's cluster launcher: a head with a GPU for the model, and spot workers for the simulations.
# Set the image and the two ImageIds, then see docs/how-to/ray.md.
cluster_name: pareto-orchestrator
auth_mode: token  # `ray up` copies the file that RAY_AUTH_TOKEN_PATH names, or ~/.ray/auth_token, to the nodes
max_workers: 16
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: registry.example.org/pareto-orchestrator:latest  # built from cluster/Dockerfile
  container_name: orchestrator
  head_run_options:
    - --volume=/home/ubuntu/orchestrator-runs:/home/ray/orchestrator-runs  # so that runs outlive the container

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0, GPU: 1}  # its cores are left to the driver and the model
    node_config:
      InstanceType: g4dn.xlarge
      ImageId: ami-00000000000000000  # an Ubuntu image with Docker and NVIDIA's container toolkit
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 200}
  spot:
    min_workers: 0
    max_workers: 16
    resources: {CPU: 16}
    node_config:
      InstanceType: c6i.4xlarge
      ImageId: ami-00000000000000000  # an Ubuntu image with Docker
      InstanceMarketOptions: {MarketType: spot}
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 100}

initialization_commands:
  - mkdir -p /home/ubuntu/orchestrator-runs

# The image has everything. Left out, these would default to installing a nightly Ray.
setup_commands: []
head_setup_commands: []
worker_setup_commands: []

# The dashboard stays on loopback; `ray dashboard` forwards it through ssh.
head_start_ray_commands:
  - ulimit -n 65536; ray start --head --port=6379 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
