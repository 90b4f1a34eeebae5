"""`ingest` for arm64 under qemu, beside a stack of this machine's functions. scripts/check-arm64 runs this."""

import json
import os
from pathlib import Path

import requests
from api import event
from processes import free_port, listening
from stack import REGION
from test_sample_events import SAMPLES, emulator


def test_what_arm64_records_verifies_on_x86_64(stack, tmp_path):
    tools, port, tenant = Path(os.environ["ARM64_TOOLS"]), free_port(), stack.root.new_tenant()
    env = stack.configuration("ingest")["Environment"]["Variables"] | {"AWS_REGION": REGION}
    env |= {name: value for name, value in stack.env.items() if name.startswith(("AWS_", "LD_"))}
    command = [emulator(), "--runtime-interface-emulator-address", f"127.0.0.1:{port}"]
    command += ["--runtime-api-address", f"127.0.0.1:{free_port()}"]
    # qemu-aarch64 refuses a program for any other processor.
    command += [tools / "usr/bin/qemu-aarch64", "-L", tools / "usr/aarch64-linux-gnu", os.environ["ARM64_INGEST"]]
    # Long text with escapes, for the parts of the JSON code that use each processor's own instructions.
    metadata = {"text": 'a "quoted" \\ line\n with é and 😀 ' * 20, "number": 0.1}
    request = json.loads((SAMPLES / "record-event.json").read_text())
    request["headers"] |= {"authorization": f"Bearer {stack.root.key}", "x-tenant": tenant.tenant}
    request["body"] = json.dumps(event() | {"metadata": metadata})

    with listening(command, port, env, tmp_path / "log"):
        url = f"http://127.0.0.1:{port}/2015-03-31/functions/function/invocations"
        reply = requests.post(url, json=request, timeout=300).json()

    assert reply.get("statusCode") == 201, (reply, (tmp_path / "log").read_text())
    [receipt] = json.loads(reply["body"])["receipts"]
    record = tenant.chain()[receipt["seq"]]
    assert record["hash"] == receipt["hash"] and record["metadata"] == metadata
    assert tenant.verify()["verified"]
