"""A list of documents to approve, with its audit log beside it. docs/start.md runs it."""

import os

import psycopg
from flask import Flask, redirect, render_template
from indelible_client import Client, Outbox, WsgiMiddleware
from werkzeug import Response

# Nobody signs in to this example. Your application takes these from the user's session.
TENANT, USER_ID, USER_NAME = "acme", "usr_17", "Ada"

app = Flask(__name__)
app.wsgi_app = WsgiMiddleware(app.wsgi_app)  # type: ignore[method-assign]
indelible = Client(tenant=TENANT)
outbox = Outbox()


def connect() -> psycopg.Connection:
    return psycopg.connect(os.environ["DATABASE_URL"], client_encoding="utf8")


@app.get("/")
def index() -> str:
    with connect() as db:
        documents = db.execute("select id, title, state from documents order by id").fetchall()
    viewer = indelible.create_viewer_token(user_id=USER_ID, role="reader")
    return render_template("index.html", documents=documents, viewer_url=viewer["url"])


@app.post("/documents/<int:document_id>/approve")
def approve(document_id: int) -> Response:
    # The block is one transaction: the change and its event commit together, or neither does.
    with connect() as db:
        approved = db.execute(
            "update documents set state = 'approved' where id = %s and state = 'draft' returning title", [document_id]
        ).fetchone()
        if approved:
            outbox.write(
                db,
                TENANT,
                {
                    "action": "doc.approved",
                    "actor": {"id": USER_ID, "name": USER_NAME},
                    "target": {"type": "doc", "id": document_id, "name": approved[0]},
                    "before": {"state": "draft"},
                    "after": {"state": "approved"},
                },
            )
    return redirect("/", 303)
