"""A release's bundle, deployed to MiniStack with IAM enforced and with no compiler at hand."""

import contextlib
import io
import json
import os
import secrets
import shutil
import sys
import time
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import boto3
from api import Api, Json
from botocore.exceptions import ClientError
from processes import ROOT, eventually, free_port, listening, run

NAME = "indelible"
DEPLOYMENT = "audit.example.com"
REGION = "us-east-1"
FUNCTIONS = ["ingest", "query", "policy", "admin", "verify", "forward", "export", "retention"]
ERASURES = "/v1/audit/erasures"
BUILD = ROOT / ".aws-sam/build"
# Schedules are slowed so that none runs unless a test fires it. Receivers are on loopback. The retention job seals
# whatever it finds, so that small logs have segments too.
PARAMETERS = {
    "DeploymentName": DEPLOYMENT,
    "ScheduleMinutes": "60",
    "AllowPrivateDestinations": "true",
    "RemovalDelayDays": "0",
    "SealAfterMinutes": "0",
    "Athena": "true",
    "TenantBuckets": "globex=globex-logs,initech=initech-logs",
    "TenantBucketObjects": "arn:aws:s3:::globex-logs/*,arn:aws:s3:::initech-logs/*",
}
PROBE_NAME = "probe"
PROBE = """
import os

def handle(event, context):
    return [os.environ[f"AWS_{name}"] for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN")]
"""


@dataclass(frozen=True)
class Release:
    """An unpacked bundle, or a checkout in which `sam build` has run, and the parameters for its template."""

    folder: Path
    parameters: dict[str, str]


def bundled(folder: Path) -> Release:
    """Has scripts/release pack what `sam build` left, then checks and unpacks the bundle as an operator does."""
    archive = run(ROOT / "scripts/release", "--functions", BUILD, env={**os.environ, "DIST": str(folder)}).strip()
    run("shasum", "--check", f"{archive}.sha256", cwd=folder)
    run("tar", "-xzf", archive, cwd=folder)
    unpacked = Path(archive.removesuffix(".tar.gz"))
    run("shasum", "--check", "SHA256SUMS", cwd=unpacked)
    return Release(unpacked, PARAMETERS)


class Stack:
    def __init__(self, endpoint: str, env: dict[str, str], journal: Path, release: Release) -> None:
        self.endpoint, self.env, self.journal, self.release = endpoint, env, journal, release
        self.operator = boto3.Session("test", "test", region_name=REGION)
        self.clients: dict[str | tuple[str, str], Any] = {}
        self.sessions: dict[str, Any] = {}
        self.deploy()
        self.make_routes()
        self.lock_pins()
        key = self.aws("secretsmanager").get_secret_value(SecretId=self.ids["RootKey"])["SecretString"]
        self.root = Api(f"{endpoint}/_aws/execute-api/{self.ids['Api']}/$default", key)

    def aws(self, service: str) -> Any:
        if service not in self.clients:
            self.clients[service] = self.operator.client(service, endpoint_url=self.endpoint)
        return self.clients[service]

    def sam(self, *arguments: str) -> str:
        """Runs with no program on its PATH, so that a deployment which needs a compiler fails."""
        command = [shutil.which("sam") or "sam", *arguments, "--stack-name", NAME, "--region", REGION]
        return run(*command, env=self.env | {"PATH": os.devnull}, cwd=self.release.folder)

    def deploy(self, **changed: str) -> None:
        overrides = [f"{name}={value}" for name, value in (self.release.parameters | changed).items()]
        self.sam("deploy", "--no-confirm-changeset", "--no-progressbar", "--parameter-overrides", *overrides)
        formation = self.aws("cloudformation")
        pages = formation.get_paginator("list_stack_resources").paginate(StackName=NAME)
        resources = [resource for page in pages for resource in page["StackResourceSummaries"]]
        self.ids = {resource["LogicalResourceId"]: resource["PhysicalResourceId"] for resource in resources}
        body = formation.get_template(StackName=NAME, TemplateStage="Processed")["TemplateBody"]
        self.resources = (json.loads(body) if isinstance(body, str) else body)["Resources"]

    def make_routes(self) -> None:
        """MiniStack makes none from the OpenAPI body that SAM generates, so this does, from that body."""
        gateway, api = self.aws("apigatewayv2"), self.ids["Api"]
        for path, methods in self.resources["Api"]["Properties"]["Body"]["paths"].items():
            for method, operation in methods.items():
                integration = operation["x-amazon-apigateway-integration"]
                [function] = [name for name in FUNCTIONS if f"{name.title()}Function" in json.dumps(integration)]
                made = gateway.create_integration(
                    ApiId=api,
                    IntegrationType="AWS_PROXY",
                    IntegrationUri=self.configuration(function)["FunctionArn"],
                    PayloadFormatVersion=integration["payloadFormatVersion"],
                )
                route = path if path == "$default" else f"{'ANY' if 'any' in method else method.upper()} {path}"
                gateway.create_route(ApiId=api, RouteKey=route, Target=f"integrations/{made['IntegrationId']}")

    def lock_pins(self) -> None:
        """MiniStack ignores Object Lock in a template, so this applies the template's own setting."""
        lock = json.loads(json.dumps(self.resources["PinBucket"]["Properties"]["ObjectLockConfiguration"]))
        [stack] = self.aws("cloudformation").describe_stacks(StackName=NAME)["Stacks"]
        values = {parameter["ParameterKey"]: parameter["ParameterValue"] for parameter in stack["Parameters"]}
        rule = lock["Rule"]["DefaultRetention"]
        rule.update(Mode=values[rule["Mode"]["Ref"]], Days=int(values[rule["Days"]["Ref"]]))
        self.aws("s3").put_object_lock_configuration(Bucket=self.ids["PinBucket"], ObjectLockConfiguration=lock)

    def function(self, name: str) -> str:
        return str(self.ids[f"{name.title()}Function"])

    def configuration(self, function: str) -> Json:
        return dict(self.aws("lambda").get_function_configuration(FunctionName=self.function(function)))

    def fire_schedule(self, function: str) -> None:
        """Has the scheduler call the target of a function's deployed schedule, once and now."""
        scheduler = self.aws("scheduler")
        deployed = scheduler.get_schedule(Name=self.ids[f"{function.title()}FunctionSchedule"])
        assert deployed["State"] == "ENABLED"
        scheduler.create_schedule(
            Name=f"now-{secrets.token_hex(4)}",
            ScheduleExpression="at(2020-01-01T00:00:00)",
            FlexibleTimeWindow={"Mode": "OFF"},
            Target=deployed["Target"],
            ActionAfterCompletion="DELETE",
        )

    def as_role(self, role: str) -> Any:
        """A session under a function's role, got as Lambda gives one: by running a function that has the role."""
        code = io.BytesIO()
        with zipfile.ZipFile(code, "w") as archive:
            archive.writestr("probe.py", PROBE)
        name = f"{PROBE_NAME}-{secrets.token_hex(4)}"
        arn = self.aws("iam").get_role(RoleName=self.ids[f"{role.title()}Role"])["Role"]["Arn"]
        self.aws("lambda").create_function(
            FunctionName=name, Role=arn, Runtime="python3.11", Handler="probe.handle", Code={"ZipFile": code.getvalue()}
        )
        return boto3.Session(*json.load(self.aws("lambda").invoke(FunctionName=name)["Payload"]), region_name=REGION)

    def may(self, function: str, service: str, operation: str, **request: Any) -> bool:
        """Makes the call under the function's role. Only IAM's refusal counts as no."""
        if (function, service) not in self.clients:
            if function not in self.sessions:
                self.sessions[function] = self.as_role(function)
            self.clients[function, service] = self.sessions[function].client(service, endpoint_url=self.endpoint)
        try:
            getattr(self.clients[function, service], operation)(**request)
        except ClientError as error:
            if error.response["Error"]["Code"].startswith("AccessDenied"):
                return False
            raise
        return True

    @contextlib.contextmanager
    def not_consuming(self, event_source: str) -> Iterator[None]:
        self.aws("lambda").update_event_source_mapping(UUID=self.ids[event_source], Enabled=False)
        try:
            yield
        finally:
            self.aws("lambda").update_event_source_mapping(UUID=self.ids[event_source], Enabled=True)

    def tenant_store(self, tenant: Api) -> Json:
        """A second bucket, with the role that infra/tenant-role.yaml makes for it, as a destination."""
        bucket, formation = f"store-{tenant.tenant}", self.aws("cloudformation")
        self.aws("s3").create_bucket(Bucket=bucket)
        parameters = {
            "ServiceAccountId": self.aws("sts").get_caller_identity()["Account"],
            "ExternalId": tenant.get("/v1/audit/external-id")["external_id"],
            "Bucket": bucket,
            "Prefix": "audit/",
            "NameSuffix": tenant.tenant,
        }
        formation.create_stack(
            StackName=bucket,
            TemplateBody=(ROOT / "infra/tenant-role.yaml").read_text(),
            Parameters=[{"ParameterKey": name, "ParameterValue": value} for name, value in parameters.items()],
            Capabilities=["CAPABILITY_NAMED_IAM"],
        )
        formation.get_waiter("stack_create_complete").wait(StackName=bucket, WaiterConfig={"Delay": 1})
        [output] = formation.describe_stacks(StackName=bucket)["Stacks"][0]["Outputs"]
        return {"type": "s3", "bucket": bucket, "prefix": "audit/", "role_arn": output["OutputValue"]}

    def keys(self, bucket: str, prefix: str) -> list[str]:
        pages = self.aws("s3").get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
        return [found["Key"] for page in pages for found in page.get("Contents", [])]

    def versions(self, bucket: str, prefix: str) -> list[Json]:
        return list(self.aws("s3").list_object_versions(Bucket=bucket, Prefix=prefix).get("Versions", []))

    def rows(self, tenant: Api) -> list[int]:
        """The positions, below 256, at which the table's blocks begin."""
        page = self.aws("dynamodb").query(
            TableName=self.ids["Table"],
            KeyConditionExpression="pk = :pk",
            ExpressionAttributeValues={":pk": {"S": f"{tenant.tenant}#log#0"}},
        )
        return [int(item["sk"]["S"]) for item in page["Items"] if item.keys() & {"block", "record"}]

    def segments(self, tenant: Api) -> list[range]:
        """The positions in each of its Parquet files."""
        names = (key.rsplit("/", 1)[1] for key in self.keys(self.ids["DataBucket"], f"segments/{tenant.tenant}/"))
        return [range(int(first), int(last) + 1) for first, last, *_ in (name.split("-") for name in names)]

    def seal(self, tenant: Api, through_seq: int) -> None:
        """Waits for the tenant's rows to leave the table. They stay active."""

        def has_sealed() -> bool:
            self.fire_schedule("retention")
            time.sleep(2)
            return all(seq > through_seq for seq in self.rows(tenant))

        tenant.change("POST", "/v1/audit/checkpoints")
        eventually(has_sealed, "the rows to be sealed")

    def archive(self, tenant: Api, through_seq: int) -> None:
        """Ends the tenant's active period, and waits until these rows are archived."""
        tenant.change("POST", "/v1/audit/checkpoints")
        tenant.change("PUT", "/v1/audit/retention", {"active_days": 0})
        eventually(lambda: tenant.get("/v1/audit/retention/status")["archived_before"] > through_seq, "the archive")

    def erase(self, tenant: Api, actor: str) -> None:
        self.carry_out(tenant, tenant.expect(202, "POST", ERASURES, {"actor_id": actor, "reason": "asked"}))

    def carry_out(self, tenant: Api, erasure: Json) -> None:
        """Each step of an erasure waits for a checkpoint and the next schedule, so this keeps giving both."""

        def has_ended() -> bool:
            tenant.change("POST", "/v1/audit/checkpoints")
            self.fire_schedule("retention")
            time.sleep(2)
            return bool(tenant.get(f"{ERASURES}/{erasure['id']}")["state"] != "scheduled")

        eventually(has_ended, "the erasure")
        tenant.finished(f"{ERASURES}/{erasure['id']}")

    def is_drained(self, queue: str) -> bool:
        names = [f"ApproximateNumberOfMessages{state}" for state in ("", "NotVisible", "Delayed")]
        counts = self.aws("sqs").get_queue_attributes(QueueUrl=self.ids[queue], AttributeNames=names)["Attributes"]
        return all(counts[name] == "0" for name in names)

    def read(self, bucket: str, key: str) -> bytes:
        return bytes(self.aws("s3").get_object(Bucket=bucket, Key=key)["Body"].read())

    def own_logs(self) -> list[str]:
        """What the functions wrote, without the lines that Lambda adds."""
        pages = self.aws("logs").get_paginator("filter_log_events").paginate(logGroupName=self.ids["FunctionLogs"])
        lines = (line for page in pages for entry in page["events"] for line in entry["message"].splitlines())
        return [line for line in lines if line and not line.startswith(("INIT_START", "START", "END", "REPORT"))]

    def metric(self, name: str) -> int:
        """The sum of what was logged for it in CloudWatch's embedded format."""
        lines = [json.loads(line) for line in self.own_logs() if '"_aws"' in line]
        return sum(line.get(name, 0) for line in lines if line["Deployment"] == DEPLOYMENT)

    def decisions(self) -> list[Json]:
        """What IAM has allowed and denied the functions. Roles are given by their names in the template."""
        names = {physical: logical for logical, physical in self.ids.items()}
        decisions = [json.loads(line) for line in self.journal.read_text().split("\n")[:-1]]
        own = [one for one in decisions if one["role"] in names and not one["session"].startswith(PROBE_NAME)]
        return [one | {"role": names[one["role"]]} for one in own]


@contextlib.contextmanager
def deployed(folder: Path, release: Release) -> Iterator[Stack]:
    port = free_port()
    endpoint, journal = f"http://127.0.0.1:{port}", folder / "iam.ndjson"
    journal.touch()
    # None of the caller's own AWS settings, so that nothing can reach a real account.
    env = {name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "INDELIBLE_"))} | {
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": REGION,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": endpoint,
        "SAM_CLI_TELEMETRY": "0",
        "SAM_CLI_POLL_DELAY": "1",
        "TMPDIR": str(folder),
    }
    settings = {"AUTH": "true", "BIND_HOST": "127.0.0.1", "GATEWAY_PORT": str(port), "IAM_JOURNAL": str(journal)}
    settings |= {"SFTP_ENABLED": "0", "IOT_MTLS_ENABLED": "0", "MINISTACK_HOST": "127.0.0.1"}
    with listening([sys.executable, Path(__file__).with_name("emulator.py")], port, env | settings, folder / "log"):
        yield Stack(endpoint, env, journal, release)
