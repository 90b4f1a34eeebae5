"""The packages as a user gets them: their types, and what they need."""

import os
import re
import subprocess
import sys

from drivers import installed


def assert_refuses_the_marked_lines(language, sample, command):
    lines = (installed(language) / sample).read_text().splitlines()
    marked = {(sample, str(number)) for number, line in enumerate(lines, 1) if line.endswith(" refused")}
    settings = os.environ | {"PYTHONPATH": "site-packages"}
    checked = subprocess.run([*command, sample], cwd=installed(language), env=settings, capture_output=True, text=True)
    refused = set(re.findall(r"^(\S+?)[(:](\d+)\S* error", checked.stdout, re.MULTILINE))
    assert marked and refused == marked, checked.stdout + checked.stderr


def test_a_misspelt_action_fails_to_compile_in_typescript():
    options = "--noEmit --strict --skipDefaultLibCheck --module nodenext --target es2022 --lib es2023 --types node"
    assert_refuses_the_marked_lines("node", "typed.ts", ["../node_modules/.bin/tsc", *options.split()])


def test_a_misspelt_action_fails_to_type_check_in_python():
    assert_refuses_the_marked_lines("python", "typed.py", [sys.executable, "-m", "mypy", "--strict"])


def test_commonjs_can_require_the_node_package():
    program = "console.log(require('indelible-client').Client.name)"
    command = ["node", "--input-type=commonjs", "--eval", program]
    assert subprocess.check_output(command, cwd=installed("node"), text=True) == "Client\n"


def test_the_python_package_needs_only_the_standard_library():
    program = "from indelible_client import *; print(Client[str].__name__, Retrieval[str].__name__)"
    printed = subprocess.check_output([sys.executable, "-S", "-c", program], cwd=installed("python") / "site-packages")
    assert printed == b"Client Retrieval\n"
