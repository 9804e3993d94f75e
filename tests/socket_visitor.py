"""A visitor without a browser: it speaks Streamlit's own protocol to a dashboard on loopback."""

import json
import socket
import time
from urllib.parse import urlencode

import httpx
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from streamlit.web.server.starlette.starlette_app_utils import create_signed_value
from websockets.sync.client import connect

COOKIE_SECRET = "s" * 40


def sign_in_cookie(url, email, hours_ago=0, **claims):
    """What Streamlit sets after the provider has answered, for a test's server with COOKIE_SECRET."""
    user = {"email": email, "iat": time.time() - hours_ago * 3600, "origin": url, "is_logged_in": True} | claims
    return {"_streamlit_user": create_signed_value(COOKIE_SECRET, "_streamlit_user", json.dumps(user)).decode()}


class SocketVisitor:
    def __init__(self, url, cookies=None, headers=None, name="127.0.0.1"):
        """`name` is the host's name in the visitor's address bar. It is never looked up."""
        port = httpx.URL(url).port
        host = f"{name}:{port}"
        self.http = httpx.Client(base_url=url, cookies=cookies, headers={"Host": host}, trust_env=False, timeout=120)
        self.http.get("/_stcore/health")
        self.token = self.http.cookies["_streamlit_xsrf"]
        cookie_header = "; ".join(f"{name}={value}" for name, value in self.http.cookies.items())
        self._connection = connect(
            f"ws://{host}/_stcore/stream",
            sock=socket.create_connection(("127.0.0.1", port)),
            origin=f"http://{host}",
            subprotocols=["streamlit", self.token],
            additional_headers={"Cookie": cookie_header, **(headers or {})},
            proxy=None,
            max_size=None,
            ping_interval=None,
        )
        self.session = None
        self.elements = []

    def __enter__(self):
        self.socket = self._connection.__enter__()
        return self

    def __exit__(self, *error):
        self._connection.__exit__(*error)
        self.http.close()

    def asks(self, page="", **query):
        message = BackMsg()
        message.rerun_script.page_name = page
        message.rerun_script.query_string = urlencode(query, doseq=True)
        self._asked = message
        self.socket.send(message.SerializeToString())

    def waits(self):
        """Until the page has run to its end. Returns its text."""
        while True:
            reply = self._next()
            kind = reply.WhichOneof("type")
            if kind == "new_session":
                self.session, self.elements = reply.new_session.initialize.session_id, []
            elif kind == "delta" and reply.delta.HasField("new_element"):
                self.elements.append(reply.delta.new_element)
            elif kind == "script_finished" and reply.script_finished != ForwardMsg.FINISHED_EARLY_FOR_RERUN:
                return self.text

    def opens(self, page="", **query):
        self.asks(page, **query)
        return self.waits()

    @property
    def text(self):
        """Texts, alerts and labels, without the escapes that keep them from being read as Markdown."""
        shown = [getattr(element, element.WhichOneof("type")) for element in self.elements]
        texts = [getattr(part, "body", "") or getattr(part, "label", "") or getattr(part, "text", "") for part in shown]
        return "\n".join(text for text in texts if isinstance(text, str)).replace("\\", "").replace("\u2060", "")

    def of_kind(self, kind):
        return [getattr(element, kind) for element in self.elements if element.HasField(kind)]

    def clicks(self, label):
        message = BackMsg()
        message.CopyFrom(self._asked)
        button = next(button for button in self.of_kind("button") if label in button.label)
        message.rerun_script.widget_states.widgets.add(id=button.id, trigger_value=True)
        self.socket.send(message.SerializeToString())

    def downloads(self, label):
        """The file's bytes, or None if the page sent no file."""
        self.clicks(label)
        self.waits()
        return self.file

    @property
    def file(self):
        parts = [part.bytes for part in self.of_kind("bidi_component") if part.component_name == "download"]
        return b"".join(part.partition(b"\n")[2] for part in parts) if parts else None

    def uploads(self, content):
        """The status of the server's answer."""
        address = f"/_stcore/upload_file/{self.session}/1"
        return self.http.put(address, files={"file": content}, headers={"X-Xsrftoken": self.token}).status_code

    def _next(self):
        return ForwardMsg.FromString(self.socket.recv(timeout=300))
