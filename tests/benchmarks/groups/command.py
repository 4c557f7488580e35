"""A whole `rolekeeper check -f`, which is mostly imports."""

import json
import sys

import yaml

from benchmarks.row import Row
from benchmarks.timing import in_turns, process_cpu_seconds
from benchmarks.workload import namespace_of, numbered_role, reference_of
from testbed.tools import ROLEKEEPER, environment, run

_SCRIPT = """
import pydantic, typer, yaml

class Role(pydantic.BaseModel):
    name: str
"""


def rows(stage):
    roles = stage.folder / "ten-roles.yaml"
    roles.write_text(yaml.safe_dump_all(map(numbered_role, range(10))))
    command = (ROLEKEEPER, "check", "-f", roles)
    question = json.dumps(
        {"roles": [reference_of(3)], "namespace": namespace_of(3), "type": "url", "path": "/core/app3/v1"}
    )
    assert json.loads(run(*command, input=question, env=environment()).stdout) == {"access": "read"}
    took = in_turns(
        15,
        ours=lambda: process_cpu_seconds(*command, input=question),
        script=lambda: process_cpu_seconds(sys.executable, "-c", _SCRIPT),
    )
    yield Row("`rolekeeper check -f` on ten roles", "ms", took["ours"], took["script"], "imports", at_most=2)
