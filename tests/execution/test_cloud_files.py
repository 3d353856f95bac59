"""The files in cluster/, against the schemas of those who read them."""

import json
import os
import re
import tomllib
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import pytest
from ruamel.yaml import YAML

from orchestrator.resources import data_folder

FOLDER = data_folder("cluster")


def documents(path):
    return list(YAML(typ="safe").load_all(path))


def kuberay_job():
    return next(item for item in documents(FOLDER / "kuberay-job.yaml") if item["kind"] == "RayJob")


def closed(schema):
    """Kubernetes drops or refuses a key that a schema does not list, where JSON Schema lets it pass."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return schema


def test_the_launcher_config_meets_rays_schema():
    (config,) = documents(FOLDER / "ray-aws.yaml")
    schema = json.loads((Path(find_spec("ray").origin).parent / "autoscaler/ray-schema.json").read_text())
    jsonschema.validate(config, schema)
    types = config["available_node_types"]
    assert types.pop(config["head_node_type"])["resources"]["GPU"] == 1
    assert [kind["node_config"]["InstanceMarketOptions"]["MarketType"] for kind in types.values()] == ["spot"]
    assert config["auth_mode"] == "token"


def test_the_ray_job_keeps_its_run_on_a_volume_and_demands_a_token():
    # In two files, since the job must be deleted before it can run again.
    (claim,), (job,) = documents(FOLDER / "kuberay-volume.yaml"), documents(FOLDER / "kuberay-job.yaml")
    cluster = job["spec"]["rayClusterSpec"]
    head = cluster["headGroupSpec"]["template"]["spec"]
    (volume,), (mount,) = head["volumes"], head["containers"][0]["volumeMounts"]
    assert (volume["name"], volume["persistentVolumeClaim"]["claimName"]) == (mount["name"], claim["metadata"]["name"])
    assert f"run_dir={mount['mountPath']}/" in job["spec"]["entrypoint"]
    assert cluster["authOptions"] == {"mode": "token"}
    assert f"ray=={cluster['rayVersion']}\n" in (FOLDER.parent / "constraints.txt").read_text()


if crd := os.environ.get("KUBERAY_CRD"):  # the path of KubeRay's ray.io_rayjobs.yaml, which no package ships

    def test_the_ray_job_meets_kuberays_schema():
        (definition,) = documents(Path(crd))
        (version,) = (version for version in definition["spec"]["versions"] if version["name"] == "v1")
        validator, job = jsonschema.Draft4Validator(closed(version["schema"]["openAPIV3Schema"])), kuberay_job()
        validator.validate(job)
        job["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]["volume"] = []
        with pytest.raises(jsonschema.ValidationError):
            validator.validate(job)


def test_the_image_is_given_all_that_the_wheel_is_built_from():
    root = FOLDER.parent
    lines = re.findall(r"^COPY (.+) \S+$", (FOLDER / "Dockerfile").read_text(), re.MULTILINE)
    copied = {name for line in lines for name in line.split()}
    project = tomllib.loads((root / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert copied >= {"pyproject.toml", project["project"]["readme"], *wheel["packages"], *wheel["force-include"]}
    assert [name for name in copied if not (root / name).exists()] == []
