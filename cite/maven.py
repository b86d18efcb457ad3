"""Artifacts by their Maven coordinates, from whichever registry Maven is set up to use."""

import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from lxml import etree
from lxml.builder import E

from tests.support.system import require


class Artifact(NamedTuple):
    group: str
    name: str
    version: str
    classifier: str = ""
    type: str = "jar"

    def __str__(self) -> str:
        return f"{self.group}:{self.name}:{self.version}"


class MavenError(Exception):
    """Maven has failed."""


class NotInRegistry(MavenError):
    """The registry has answered that it lacks an artifact that was asked for by name."""


def fetch(artifacts: Sequence[Artifact], folder: Path) -> Path:
    """The new folder, filled with these files. A plain jar brings its dependencies."""
    folder.mkdir()
    pom = folder / "pom.xml"
    pom.write_bytes(_pom(artifacts))
    # Without --update-snapshots, Maven would repeat an earlier "not found" for a day.
    command = [require("mvn", "maven"), "--quiet", "--batch-mode", "--update-snapshots"]
    command += ["--file", pom, "dependency:copy-dependencies", f"-DoutputDirectory={folder}"]
    maven = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if maven.returncode == 0:
        return folder
    for artifact in artifacts:
        if f"Could not find artifact {artifact.group}:{artifact.name}:" in maven.stdout:
            raise NotInRegistry(f"the Maven registry does not have {artifact}")
    raise MavenError(f"Maven has failed:\n{maven.stdout}")


def _pom(artifacts: Sequence[Artifact]) -> bytes:
    project = E.project(
        E.modelVersion("4.0.0"),
        E.groupId("cite"),
        E.artifactId("cite"),
        E.version("0"),
        E.dependencies(*map(_dependency, artifacts)),
    )
    return etree.tostring(project)


def _dependency(artifact: Artifact) -> etree._Element:
    dependency = E.dependency(
        E.groupId(artifact.group),
        E.artifactId(artifact.name),
        E.version(artifact.version),
        E.type(artifact.type),
    )
    if artifact.classifier:
        everything = E.exclusion(E.groupId("*"), E.artifactId("*"))
        dependency.extend([E.classifier(artifact.classifier), E.exclusions(everything)])
    return dependency
