# A run on Kubernetes, through KubeRay. Apply kuberay-volume.yaml once, put the study on that volume as
# /data/study/study.yaml, and set the image. Only the head mounts the volume: the workers are sent the study's files.
#
# A RayJob that has ended does not start again. To resume, delete it first, which leaves the volume alone:
#   kubectl delete -f kuberay-job.yaml && kubectl apply -f kuberay-job.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: orchestrator
spec:
  # The first start begins the run. A retry, or a new RayJob, finds it on the volume and resumes.
  entrypoint: >-
    sh -c 'if [ -f /data/run/journal.jsonl ]; then exec orchestrate resume /data/run --as-recorded;
    else exec orchestrate run /data/study/study.yaml cluster=ray workers=64 run_dir=/data/run; fi'
  backoffLimit: 5  # each retry gets a new cluster
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token  # KubeRay makes a fresh one for each cluster, and keeps it in a Secret
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # its cores are left to the driver and the model
      template:
        spec:
          securityContext:
            fsGroup: 1000
          containers:
            - name: head
              image: registry.example.org/pareto-orchestrator:latest  # built from cluster/Dockerfile
              resources:
                limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}  # the GPU is optional
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim:
                claimName: orchestrator-data
    workerGroupSpecs:
      - groupName: simulations
        replicas: 0
        minReplicas: 0
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: registry.example.org/pareto-orchestrator:latest
                env:
                  - {name: RAY_memory_monitor_refresh_ms, value: "0"}  # it kills workers by age, not by size
                resources:
                  limits: {cpu: "8", memory: 16Gi}
