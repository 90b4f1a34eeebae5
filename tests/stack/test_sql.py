"""The segments as SQL sees them, and the record of who looked."""

import re

from api import EVENTS, event
from processes import eventually


def test_the_athena_table_and_the_duckdb_view_name_the_live_segments(stack):
    tenant = stack.root.new_tenant()
    tenant.record(event(related=[{"id": "team"}]), event("doc.read"), event("doc.read"))
    files = re.findall(r"'(s3://.*)'", tenant.command("sql"))
    bucket, database = stack.ids["DataBucket"], stack.ids["AthenaDatabase"]
    assert files == [f"s3://{bucket}/{key}" for key in stack.keys(bucket, f"segments/{tenant.tenant}/")] != []

    table = stack.aws("glue").get_table(DatabaseName=database, Name="events")["Table"]
    folder = table["Parameters"]["storage.location.template"].replace("${tenant}", tenant.tenant)
    [listed] = eventually(lambda: stack.keys(bucket, folder.removeprefix(f"s3://{bucket}/")), "the list")
    assert stack.read(bucket, listed).decode().splitlines() == files

    # The emulator follows no such list, so the table's columns are tried on the files' own folder.
    storage = table["StorageDescriptor"] | {"Location": f"s3://{bucket}/segments/{tenant.tenant}/"}
    storage["InputFormat"] = "org.apache.hadoop.hive.ql.io.parquet.MapredParquetInputFormat"
    stack.aws("glue").create_table(DatabaseName=database, TableInput={"Name": "direct", "StorageDescriptor": storage})
    names = [column["Name"] for column in storage["Columns"]]
    athena = stack.aws("athena")
    query = athena.start_query_execution(
        QueryString="SELECT * FROM direct WHERE action = 'doc.read' ORDER BY seq",
        QueryExecutionContext={"Database": database},
        ResultConfiguration={"OutputLocation": f"s3://{bucket}/results/"},
    )["QueryExecutionId"]

    def status():
        return athena.get_query_execution(QueryExecutionId=query)["QueryExecution"]["Status"]

    eventually(lambda: status()["State"] not in ("QUEUED", "RUNNING"), "the query")
    assert status()["State"] == "SUCCEEDED", status()
    header, *rows = athena.get_query_results(QueryExecutionId=query)["ResultSet"]["Rows"]
    assert [cell["VarCharValue"] for cell in header["Data"]] == names
    assert [row["Data"][0]["VarCharValue"] for row in rows] == ["2", "3"]


def test_a_search_is_recorded_once_the_tenant_wants_that(tenant):
    tenant.change("PUT", "/v1/audit/viewing", {"record_views": True})
    views = eventually(lambda: tenant.get(EVENTS, action="indelible.events.viewed")["data"], "the view")
    assert views[0]["metadata"]["filters"] == ["action"]
