"""The guards of a server that this module starts, and what is left when it stops."""

import base64
import http.client
import json
import socket
import time

import psutil
import pytest

from poolwise.web.jobs import MOST_BODY, MOST_UPLOAD
from tests.browser import served

POOLS = b"site,size,result\nsecret-ward,10,positive\nsecret-ward,10,negative\n"


def file(content=POOLS, name="pools.csv"):
    return {"name": name, "content": base64.b64encode(content).decode()}


def ask(url, path, body=None, **headers):
    connection = http.client.HTTPConnection(url.split("/")[2], timeout=120)
    data = body if isinstance(body, bytes | None) else json.dumps(body)
    connection.request(
        "POST" if body else "GET", path, data, {"Content-Type": "application/json"} | headers
    )
    return connection.getresponse()


def last_event(response):
    return json.loads(response.read().splitlines()[-1])


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    (folder / "on-disk.csv").write_bytes(POOLS)
    with served(folder) as running:
        yield running


@pytest.fixture
def url(server):
    return server[1]


def test_it_listens_on_the_loopback_address_alone(server):
    sockets = psutil.Process(server[0].pid).net_connections()
    assert [entry.laddr.ip for entry in sockets if entry.status == "LISTEN"] == ["127.0.0.1"]


@pytest.mark.lowest
def test_only_its_own_page_is_answered(url):
    host = url.split("/")[2]
    local, job = host.replace("127.0.0.1", "localhost"), {"values": {}, "file": file()}
    assert ask(url, "/static/page.js", Host=local).status == 200
    assert "default-src 'self'" in ask(url, "/").headers["Content-Security-Policy"]
    assert "result" in last_event(ask(url, "/jobs/pools", job, Origin=f"http://{host}"))
    strangers = [{"Host": name} for name in ("site.example", f"{host}.site.example", "127.0.0.1:1")]
    strangers += [
        {"Origin": origin} for origin in ("null", "http://site.example", "http://127.0.0.1:1")
    ]
    for headers in strangers:
        assert ask(url, "/", **headers).status == 403
        assert ask(url, "/jobs/pools", job, **headers).status == 403
    assert ask(url, "/jobs/pools", job, **{"Content-Type": "text/plain"}).status == 415


@pytest.mark.parametrize(
    ("view", "name"),
    [
        ("pools", "table"),
        ("pools", "assay"),
        ("pools", "out"),
        ("fit", "scenario"),
        ("fit", "fixed.population.contacts"),
        ("plan", "scenario"),
        ("plan", "fit"),
        ("plan", "population.contacts"),
    ],
)
def test_no_option_that_names_a_file_is_taken(url, view, name):
    response = ask(url, f"/jobs/{view}", {"values": {name: "on-disk.csv"}})
    assert response.status == 400 and "no such field" in last_event(response)["errors"][0]["text"]


def test_an_uploads_name_is_only_a_label(url):
    job = {"values": {}, "file": file(b"", "../served0/on-disk.csv")}
    (error,) = last_event(ask(url, "/jobs/pools", job))["errors"]
    assert error == {"field": "file", "text": "The file is empty. Export it again."}
    assert ask(url, "/static/../server.py").status == 404


def test_requests_that_the_page_does_not_make(url):
    assert ask(url, "/jobs/pools", b"x" * (MOST_BODY + 1)).status == 413
    large = ask(url, "/jobs/pools", {"values": {}, "file": file(bytes(MOST_UPLOAD + 1))})
    assert "limit of 20 MB" in last_event(large)["errors"][0]["text"]
    for body in (
        b"{",
        {"values": {"by": "site"}},
        {"values": {}, "file": {"name": "", "content": "?"}},
    ):
        assert ask(url, "/jobs/pools", body).status == 400
    assert ask(url, "/jobs/sliders", {"values": {}, "token": "old"}).status == 410
    assert ask(url, "/jobs/sweep", {"values": {}}).status == 404


def test_a_port_in_use_is_refused(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = cli("serve", "--port", taken.getsockname()[1], "--no-browser")
    assert run.code == 2 and "Choose another" in run.err


def working(process):
    return [
        child for child in psutil.Process(process.pid).children() if "spawn" in child.cmdline()[-2]
    ]


@pytest.mark.slow
def test_a_long_job_holds_up_no_other_and_ends_when_dropped_or_lost(tmp_path):
    with served(tmp_path) as (process, url):
        planning = ask(url, "/jobs/plan", {"values": {}})
        assert "progress" in json.loads(planning.readline())
        (planner,) = working(process)
        assert "result" in last_event(ask(url, "/jobs/pools", {"values": {}, "file": file()}))
        assert planner.is_running()
        planning.close()
        assert psutil.wait_procs([planner], 30)[1] == []

        before, planning = working(process), ask(url, "/jobs/plan", {"values": {}})
        planning.readline()
        (planner,) = set(working(process)) - set(before)
        planner.kill()
        assert "Try again" in last_event(planning)["errors"][0]["text"]


@pytest.mark.parametrize("killed", [False, True])
def test_nothing_is_left_when_it_stops(tmp_path, killed):
    places = dict.fromkeys(("TMPDIR", "HOME", "XDG_CACHE_HOME"), str(tmp_path))
    with served(tmp_path, **places) as (process, url):
        job = {"values": {"by": ["site"]}, "file": file()}
        assert "secret-ward" in json.dumps(last_event(ask(url, "/jobs/pools", job))["result"])
        (worker,) = working(process)
        if killed:
            process.kill()
    assert killed or process.returncode == 0
    for _ in range(300):
        if not worker.is_running() or worker.status() == "zombie":
            break
        time.sleep(0.1)
    else:
        pytest.fail("The worker outlived the server.")
    assert not [p for p in tmp_path.rglob("*") if p.is_file() and b"secret-ward" in p.read_bytes()]
