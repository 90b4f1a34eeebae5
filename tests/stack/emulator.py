"""Starts MiniStack with five changes. The first two make it a stricter judge of the template.

1. Policies get `dynamodb:LeadingKeys`. Without it every condition on that key would hold.
2. Every IAM decision about a role is appended to the file that IAM_JOURNAL names. A transaction is judged item by item,
   but is noted as allowed only if it would also be with all of its keys taken together, and with none.
3. `aws:PrincipalArn` is the role's ARN, as on AWS, and not the session's.
4. Its plain loopback port counts as TLS, which the bucket policies demand.
5. Schedules are looked at twice a second instead of every ten seconds.
"""

import json
import os
import re
from collections import defaultdict
from typing import Any

from ministack import app
from ministack.core import iam_actions, iam_evaluator
from ministack.core.responses import get_account_id
from ministack.services import scheduler

TRANSACTION_ACTIONS = {"Put": "PutItem", "Update": "UpdateItem", "Delete": "DeleteItem"}
LEADING_KEYS = "dynamodb:LeadingKeys"
plain_context = iam_actions.dynamodb_service_context
plain_enforce = iam_evaluator.enforce
plain_condition_key = iam_evaluator._resolve_condition_key
plain_origin = iam_evaluator.pin_request_origin


def partition_of(request: dict[str, Any]) -> str:
    if "KeyConditionExpression" in request:
        placeholder = request["KeyConditionExpression"].split("=")[1].split()[0]
        return str(request["ExpressionAttributeValues"][placeholder]["S"])
    return str((request.get("Key") or request["Item"])["pk"]["S"])


def partitions_by_action(request: dict[str, Any]) -> dict[str | None, list[str]]:
    """A transaction is judged action by action; the keys of any other request are under `None`."""
    found: dict[str | None, list[str]] = defaultdict(list)
    for step in request.get("TransactItems", []):
        for kind, detail in step.items():
            found["dynamodb:" + TRANSACTION_ACTIONS.get(kind, "ConditionCheckItem")].append(partition_of(detail))
    for batch in request.get("RequestItems", {}).values():
        if isinstance(batch, dict):
            found[None] += [key["pk"]["S"] for key in batch["Keys"]]
        else:
            found[None] += [partition_of(detail) for write in batch for detail in write.values()]
    if request.keys() & {"Key", "Item", "KeyConditionExpression"}:
        found[None].append(partition_of(request))
    return found


def context_with_partitions(body: bytes) -> dict[str, Any]:
    return {**plain_context(body), "partitions": partitions_by_action(json.loads(body or b"{}"))}


def enforce(
    key: str, action: str, service: str, region: str, resource_arn: str = "*", service_context: Any = None
) -> Any:
    context = dict(service_context or {})
    partitions = context.pop("partitions", {})
    if keys := partitions.get(action) or partitions.get(None):
        context[LEADING_KEYS] = keys
    denial = plain_enforce(key, action, service, region, resource_arn, context)
    is_allowed = denial is None
    if partitions and None not in partitions:
        together = [key for keys in partitions.values() for key in keys]
        for other in ({**context, LEADING_KEYS: together}, {**context, LEADING_KEYS: None}):
            is_allowed &= plain_enforce(key, action, service, region, resource_arn, other) is None
    caller = getattr(iam_evaluator.resolve_principal(key or "", get_account_id()), "arn", "")
    if ":assumed-role/" in caller:
        _, role, session = caller.split("/")
        decision = {"role": role, "session": session, "action": action, "resource": resource_arn}
        with open(os.environ["IAM_JOURNAL"], "a") as journal:
            journal.write(json.dumps({**decision, "keys": keys, "allowed": is_allowed}) + "\n")
    return denial


def condition_key(key: str, context: Any) -> Any:
    value = plain_condition_key(key, context)
    if key.lower() == "aws:principalarn":
        return re.sub(r":sts::(\d+):assumed-role/([^/]+)/.*", r":iam::\1:role/\2", value)
    return value


if __name__ == "__main__":
    iam_evaluator._resolve_condition_key = condition_key
    iam_actions.dynamodb_service_context = context_with_partitions
    iam_evaluator.enforce = enforce
    app.pin_request_origin = lambda address, _: plain_origin(address, True)
    scheduler._SCHEDULE_TICK_INTERVAL = 0.5
    app.main()
