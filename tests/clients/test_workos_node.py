"""Runs workos.js, which holds the tests of the published Node client. It needs Node 22 and `npm ci` in this folder."""

import os
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.parametrize("flags", [[], ["--service"]])
def test_every_audit_log_method(tenant, flags):
    node = subprocess.check_output([HERE / "../../.ci/node22"], text=True).strip()
    settings = {
        "INDELIBLE_URL": tenant.url,
        "INDELIBLE_KEY": tenant.key("admin", *flags),
        "INDELIBLE_TENANT": tenant.id,
    }
    subprocess.run([node, "--test", HERE / "workos.js"], env=os.environ | settings, timeout=300, check=True)
