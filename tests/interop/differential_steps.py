"""These functions reset a real MCP server's state, and return a call to each of its tools."""

import base64
import shutil
from pathlib import Path

from tests.support.mcp_server import PIXEL
from tests.support.real_servers import Repository, configure_playwright
from tests.support.upstream import Response

SOURCE = (
    "\ufeffapi_key = settings.oauth2_key\r\n"
    "def sign(private_key: PKCS7PrivateKeyTypes): ...\r\n"
    '\x1b[32mPASSED\x1b[0m "naïve" \\ 日本語\n'
)
PAGE = b"""<!doctype html><title>Orders</title><link rel="icon" href="data:,">
<style>* { caret-color: transparent }</style>
<h1>Order 1042</h1>
<input id="name" aria-label="Name"> <input id="file" type="file" aria-label="File">
<select id="size" aria-label="Size"><option>Small<option>Large</select>
<button id="ask" onclick="this.textContent = confirm('Sure?')">Ask</button>
<p id="from" draggable="true">From</p>
<p id="to" ondragover="event.preventDefault()" ondrop="this.textContent = 'Dropped'">To</p>
<script>console.log("Loaded")</script>
"""


def everything(data_dir, upstream):
    return [
        ("echo", {"message": SOURCE}),
        ("get-annotated-message", {"messageType": "error", "includeImage": True}),
        ("get-resource-links", {"count": 10}),
        ("get-resource-reference", {"resourceType": "Text", "resourceId": 1}),
        ("get-resource-reference", {"resourceType": "Blob", "resourceId": 2}),
        ("get-structured-content", {"location": "Chicago"}),
        ("get-sum", {"a": 0.1, "b": 0.2}),
        ("get-tiny-image", {}),
        *[("toggle-simulated-logging", {}), ("toggle-subscriber-updates", {})] * 2,
        ("trigger-long-running-operation", {"duration": 0.2, "steps": 2}),
        ("resources/list", {}),
        ("resources/templates/list", {}),
        ("resources/read", {"uri": "demo://resource/static/document/features.md"}),
        ("resources/read", {"uri": "demo://resource/dynamic/blob/3"}),
    ]


def filesystem(data_dir, upstream):
    folder = data_dir / "files"
    folder.mkdir(exist_ok=True)
    for entry in folder.iterdir():
        shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
    (folder / "a.py").write_bytes(SOURCE.encode())
    (folder / "dot.png").write_bytes(base64.b64decode(PIXEL))
    shutil.copy(shutil.__file__, folder / "long.txt")
    a, b, long = (str(folder / name) for name in ("a.py", "b.py", "long.txt"))
    return [
        ("read_file", {"path": a}),
        ("read_text_file", {"path": long}),
        ("read_text_file", {"path": b}),
        ("read_media_file", {"path": str(folder / "dot.png")}),
        ("write_file", {"path": b, "content": SOURCE}),
        ("read_multiple_files", {"paths": [a, b]}),
        ("edit_file", {"path": b, "edits": [{"oldText": "sign", "newText": "seal"}]}),
        ("create_directory", {"path": str(folder / "old")}),
        ("move_file", {"source": b, "destination": str(folder / "old" / "b.py")}),
        ("list_directory", {"path": str(folder)}),
        ("list_directory_with_sizes", {"path": str(folder)}),
        ("directory_tree", {"path": str(folder)}),
        ("search_files", {"path": str(folder), "pattern": "**/*.py"}),
        ("get_file_info", {"path": a}),
        ("list_allowed_directories", {}),
    ]


def memory(data_dir, upstream):
    (data_dir / "memory.jsonl").unlink(missing_ok=True)
    things = [{"name": name, "entityType": "thing", "observations": []} for name in "AB"]
    relations = [{"from": "A", "to": "B", "relationType": "holds"}]
    return [
        ("read_graph", {}),
        ("create_entities", {"entities": things}),
        ("create_relations", {"relations": relations}),
        ("add_observations", {"observations": [{"entityName": "A", "contents": ["red", SOURCE]}]}),
        ("add_observations", {"observations": [{"entityName": "C", "contents": []}]}),
        ("search_nodes", {"query": "red"}),
        ("open_nodes", {"names": ["A", "B"]}),
        ("resources/list", {}),
        ("resources/read", {"uri": "memory://knowledge-graph"}),
        ("delete_observations", {"deletions": [{"entityName": "A", "observations": ["red"]}]}),
        ("delete_relations", {"relations": relations}),
        ("delete_entities", {"entityNames": ["B"]}),
        ("read_graph", {}),
    ]


def git(data_dir, upstream):
    repository = Repository(data_dir / "repository")
    (file := repository.path / "a.py").write_text("first\n")
    repository.git("add", ".")
    repository.git("commit", "-q", "-m", "Add a file")
    file.write_bytes(SOURCE.encode())
    steps = [
        ("git_log", {}),
        ("git_show", {"revision": "HEAD"}),
        ("git_status", {}),
        ("git_diff_unstaged", {}),
        ("git_add", {"files": ["a.py"]}),
        ("git_diff_staged", {}),
        ("git_reset", {}),
        ("git_add", {"files": ["a.py"]}),
        ("git_commit", {"message": "Change it"}),
        ("git_diff", {"target": "side"}),
        ("git_create_branch", {"branch_name": "new"}),
        ("git_checkout", {"branch_name": "new"}),
        ("git_checkout", {"branch_name": "missing"}),
        ("git_branch", {"branch_type": "local"}),
    ]
    return [(name, {"repo_path": str(repository.path), **more}) for name, more in steps]


def time(data_dir, upstream):
    zones = {"source_timezone": "Asia/Tokyo", "target_timezone": "Asia/Kathmandu"}
    return [
        ("get_current_time", {"timezone": "Asia/Tokyo"}),
        ("get_current_time", {"timezone": "Nowhere"}),
        ("convert_time", {"time": "09:30", **zones}),
    ]


def playwright(data_dir, upstream):
    configure_playwright(Path(data_dir))
    upstream.on("/page", Response(PAGE, headers={"Content-Type": "text/html"}))
    field = {"name": "Name", "type": "textbox", "target": "#name", "value": "Filled"}
    return [
        ("browser_navigate", {"url": f"{upstream.url}/page"}),
        ("browser_resize", {"width": 640, "height": 480}),
        ("browser_emulate_media", {"reducedMotion": "reduce"}),
        ("browser_take_screenshot", {"scale": "css"}),
        ("browser_console_messages", {"level": "info"}),
        ("browser_network_requests", {"static": True}),
        ("browser_network_request", {"index": 1, "part": "response-body"}),
        ("browser_fill_form", {"fields": [field]}),
        ("browser_type", {"target": "#name", "text": "Typed"}),
        *[("browser_press_key", {"key": "Backspace"})] * 2,
        ("browser_evaluate", {"function": "() => document.querySelector('#name').value"}),
        ("browser_select_option", {"target": "#size", "values": ["Large"]}),
        ("browser_hover", {"target": "#ask"}),
        ("browser_click", {"target": "#ask"}),
        ("browser_handle_dialog", {"accept": True}),
        ("browser_click", {"target": "#file"}),
        ("browser_file_upload", {}),
        ("browser_drag", {"startTarget": "#from", "endTarget": "#to"}),
        ("browser_drop", {"target": "#to", "data": {"text/plain": "More"}}),
        ("browser_wait_for", {"text": "Dropped"}),
        ("browser_find", {"text": "Order"}),
        ("browser_snapshot", {}),
        ("browser_run_code_unsafe", {"code": "async (page) => await page.title()"}),
        ("browser_navigate", {"url": f"{upstream.url}/page?again"}),
        ("browser_navigate_back", {}),
        ("browser_tabs", {"action": "list"}),
        ("browser_close", {}),
    ]
