"""What `indelible action types` writes, under tsc and mypy. Exactly the lines marked `refused` must fail."""

import re
import subprocess
import sys
from pathlib import Path

from conftest import BINARY

HERE = Path(__file__).parent
CATALOGUE = HERE / "../suite/typed/actions.json"

TYPESCRIPT = """\
import type { Action, Actions } from "./actions.js";
declare function record<Name extends Action>(action: Name, metadata: Actions[Name]): void;
record("doc.approved", { revision: 2, type: "final", note: null, "signed-by": [{ id: "u1" }] });
record("doc_approved", { "2fa": true, further: 1 });
record('2fa "reset"', { tries: 3 });
record("user.login", { anything: [] });
record("doc.aproved", { revision: 2 }); // refused
record("doc.approved", {}); // refused
record("doc.approved", { revision: "2" }); // refused
record("doc.approved", { revision: 2, type: "finale" }); // refused
record("doc.approved", { revision: 2, nota: "" }); // refused
record('2fa "reset"', { tries: "3" }); // refused
"""

PYTHON = """\
from actions import Action, DocApproved2Metadata, DocApprovedMetadata, N2faResetMetadata
names: list[Action] = ["doc.approved", "doc_approved", '2fa "reset"', "user.login"]
a: DocApprovedMetadata = {"revision": 2, "type": "final", "note": None, "signed-by": [{"id": "u1"}]}
b: DocApproved2Metadata = {"2fa": True}
c: N2faResetMetadata = {"tries": 3}
name: Action = "doc.aproved"  # refused
d: DocApprovedMetadata = {}  # refused
e: DocApprovedMetadata = {"revision": "2"}  # refused
f: DocApprovedMetadata = {"revision": 2, "type": "finale"}  # refused
g: DocApprovedMetadata = {"revision": 2, "nota": ""}  # refused
"""


def assert_refuses_the_marked_lines(folder, language, suffix, program, checker):
    types = subprocess.check_output([BINARY, "action", "types", CATALOGUE, "--language", language])
    (folder / f"actions.{suffix}").write_bytes(types)
    (folder / f"app.{suffix}").write_text(program)
    said = subprocess.run([*checker, f"app.{suffix}"], cwd=folder, capture_output=True, text=True, check=False).stdout
    refused = {(file, int(line)) for file, line in re.findall(r"^(\w+)\.\w+[:(](\d+).*error", said, re.MULTILINE)}
    assert refused == {("app", at) for at, line in enumerate(program.splitlines(), 1) if "refused" in line}, said


def test_typescript(tmp_path):
    tsc = [HERE / "node_modules/.bin/tsc", "--strict", "--noEmit", "--lib", "es2023", "--skipLibCheck"]
    assert_refuses_the_marked_lines(tmp_path, "typescript", "ts", TYPESCRIPT, tsc)


def test_python(tmp_path):
    assert_refuses_the_marked_lines(tmp_path, "python", "py", PYTHON, [sys.executable, "-m", "mypy", "--strict"])
    subprocess.run([sys.executable, "app.py"], cwd=tmp_path, check=True)
