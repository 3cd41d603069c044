"""These clients use the REST API as an agent or a member of staff does."""

import json


def call(tool, /, **arguments):
    return {"tool": tool, "arguments": arguments}


def outcome(result):
    """Return a result in one word: "ok", its error code, or the state that it waits in."""
    return result.get("state") or result.get("error", {}).get("code") or result["status"]


def outcomes(turn):
    return [outcome(result) for result in turn["results"]]


def own(tools):
    """Return a tool list without the built-in tools."""
    return [
        tool for tool in tools if not tool.get("function", tool)["name"].startswith("callwarden_")
    ]


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def problem(response, status):
    """Check that the response is a problem document with this status, and return its detail."""
    assert response.headers["content-type"] == "application/problem+json", response.text
    return ok(response, status)["detail"]


class Caller:
    def __init__(self, stack, key):
        self.stack = stack
        self.key = key.strip()

    def get(self, path, **params):
        return self.stack.http.get(f"/api/v1{path}", params=params, headers=self._headers())

    def post(self, path, body=None, *, raw=None, headers=None, **params):
        content = raw if raw is not None else json.dumps(body or {})
        return self.stack.http.post(
            f"/api/v1{path}", content=content, params=params, headers=self._headers(headers)
        )

    def delete(self, path):
        return self.stack.http.delete(f"/api/v1{path}", headers=self._headers())

    def _headers(self, more=None):
        return {"Authorization": f"Bearer {self.key}", **(more or {})}


class Agent(Caller):
    def open(self, type="support", **body):
        return Task(self, ok(self.post("/tasks", {"type": type, **body}), 201))


class Task:
    def __init__(self, agent, opened):
        self.agent = agent
        self.opened = opened
        self.id = opened["id"]
        self.turns = f"/tasks/{self.id}/turns"

    def turn(self, *calls, wait=30, headers=None, **body):
        body = body if "message" in body else {"calls": calls, **body}
        return ok(self.agent.post(self.turns, body, wait=wait, headers=headers))

    def call(self, tool, /, **arguments):
        """Submit one call, and return its result once it has ended."""
        return self.turn(call(tool, **arguments))["results"][0]

    def hold(self, tool="refund", /, **arguments):
        """Submit one call, check that it is held, and return its turn."""
        turn = self.turn(call(tool, **arguments), wait=0)
        assert outcomes(turn) == ["held"], turn
        return turn

    def look(self, turn, wait=30):
        return ok(self.agent.get(f"/turns/{turn['id']}", wait=wait))

    def result(self, turn, wait=30):
        return self.look(turn, wait)["results"][0]

    def tools(self, **options):
        return ok(self.agent.get(f"/tasks/{self.id}/tools", **options))

    def state(self):
        return ok(self.agent.get(f"/tasks/{self.id}"))

    def close(self):
        return ok(self.agent.post(f"/tasks/{self.id}/close"))


class Staff(Caller):
    name = ""

    def queue(self):
        return ok(self.get("/approvals"))["results"]

    def decide(self, held, decision, revision=1, **more):
        """Vote on `held`, which is a turn of one call or anything else that names a call."""
        call_id = held["results"][0]["call"] if "results" in held else held["call"]
        body = {"decision": decision, "revision": revision, **more}
        return self.post(f"/approvals/{call_id}/decision", body)

    def approve(self, held, **more):
        return ok(self.decide(held, "approve", **more))

    def reject(self, held, **more):
        return ok(self.decide(held, "reject", **more))

    def grant(self, held, calls=10, seconds=600, **bounds):
        """Approve `held` with a grant, and return the grant's id."""
        terms = {"calls": calls, "seconds": seconds, "arguments": bounds}
        return self.approve(held, grant=terms)["grant"]

    def grants(self, **filters):
        return ok(self.get("/grants", **filters))["results"]

    def calls(self, q, **more):
        """Return the newest page of the calls that a search finds, oldest first."""
        return ok(self.get("/audit/calls", q=q, **more))["results"][::-1]

    def events(self, **filters):
        """Return the newest page of events, oldest first."""
        return ok(self.get("/audit/events", **filters))["results"][::-1]
