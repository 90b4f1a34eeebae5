"""The `bash` blocks of docs/start.md, run as written but on free ports. The test supplies the command and database."""

import html
import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from servers import BINARY, Postgres, free_port

CHECKOUT = Path(__file__).parents[2]
# What a browser does at step 4, before the page's last commands stop the servers.
BROWSE = """
curl -fsS -o page.html http://127.0.0.1:8481/
curl -fsS -o /dev/null -D viewer.headers "$INDELIBLE_URL/ui/"
INDELIBLE_KEY=$(grep -oP 'token=\\K[^&"]+' page.html) indelible --json search action:doc.approved > seen.json
"""


def run_in_bash(script: str, folder: Path, settings: dict[str, str]) -> str:
    log, command = folder / "printed", ["bash", "-e", "-o", "pipefail", "-c", script]
    with log.open("w") as output:
        shell = subprocess.Popen(command, cwd=folder, env=settings, stdout=output, stderr=output, process_group=0)
    try:
        assert shell.wait(300) == 0
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        print(log.read_text())
    return log.read_text()


def test_the_page_leads_to_an_event_a_framed_viewer_and_a_verified_export(postgres: Postgres, tmp_path: Path) -> None:
    leftovers = (CHECKOUT / "examples/documents/.gitignore").read_text().replace("/", "").split()
    for folder in ("examples/documents", "clients/python"):
        shutil.copytree(CHECKOUT / folder, tmp_path / folder, ignore=shutil.ignore_patterns(*leftovers))
    (tmp_path / "indelible").symlink_to(Path(shutil.which(BINARY) or BINARY).resolve())
    postgres.execute("create database documents")
    settings = {name: value for name, value in os.environ.items() if not name.startswith("INDELIBLE_")}
    settings |= {"PATH": f"{tmp_path}:{os.environ['PATH']}", "DATABASE_URL": postgres.url("documents")}

    before, after = (CHECKOUT / "docs/start.md").read_text().split("\n## 5. ")
    blocks = re.compile("^```bash\n(.*?)^```", re.DOTALL | re.MULTILINE)
    script = "".join([*blocks.findall(before), BROWSE, *blocks.findall(after)])
    ports = {"8480": free_port(), "8481": free_port()}
    printed = run_in_bash(re.sub("848[01]", lambda port: str(ports[port[0]]), script), tmp_path, settings)

    example = tmp_path / "examples/documents"
    assert f'<iframe src="http://127.0.0.1:{ports["8480"]}/ui/#' in html.unescape((example / "page.html").read_text())
    assert f"frame-ancestors http://127.0.0.1:{ports['8481']}" in (example / "viewer.headers").read_text()
    exported = [json.loads(line) for line in (example / "export/events-000001.ndjson").read_text().splitlines()]
    login, approval = (record for record in exported if not record["action"].startswith("indelible."))
    assert (login["action"], approval["target"]["name"]) == ("user.login", "Travel policy")
    assert approval["context"]["ip"] == "127.0.0.1"
    assert json.loads((example / "seen.json").read_text())["id"] == approval["id"]
    assert printed.endswith("exit status 1\n")
