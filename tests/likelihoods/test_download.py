"""Finding and downloading the Planck files, against a server on loopback."""

import http.server
import threading
from pathlib import Path

import pytest
from getdist import IniFile

import layg
from layg_likelihoods.cmb import _files
from layg_likelihoods.cmb import download as downloader
from layg_likelihoods.cmb.download import download

ADDRESSES = {
    "planck_2018_pliklite_native/": "/heatherprince/planck-lite-py/"
    "2c0d0f67e59ce781654cf62dd7fb10757b0e60be/data/planck2018_plik_lite/",
    "planck_2018_low_ell_lognormal/": "/heatherprince/planck-low-py/"
    "e5982cf27061ba4762a0f9bd6545d739b5699e1d/data/",
    "planck_supp_data_and_covmats/lensing/2018/": "/CobayaSampler/planck_supp_data_and_covmats/"
    "621f4c5db33b08f4d28527e3459a922476f49618/lensing/2018/",
}
NAME = "planck_2018_pliklite_native/blmin.dat"
ADDRESS = ADDRESSES["planck_2018_pliklite_native/"] + "blmin.dat"


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.path not in self.server.files:
            self.send_error(404)
            return
        self.send_response(200)
        self.end_headers()
        self.wfile.write(self.server.files[self.path])

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(planck_data, tmp_path, monkeypatch):
    """Serves the files at their pinned paths, to a user who has no copy anywhere."""
    server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    server.requests = []
    server.files = {
        name.replace(folder, address): (planck_data / "data" / name).read_bytes()
        for name in _files.sums()
        for folder, address in ADDRESSES.items()
        if name.startswith(folder) and name not in _files.DESCRIPTIONS
    }
    monkeypatch.setattr(downloader, "_HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr("pooch.os_cache", lambda project: tmp_path / "cache" / project)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("LAYG_DATA", raising=False)
    monkeypatch.delenv("COBAYA_PACKAGES_PATH", raising=False)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_a_first_download_is_all_that_the_likelihood_needs(tmp_path):
    with pytest.raises(layg.InputError, match=r"missing.*`layg data`"):
        layg.create("likelihood", "planck")
    assert download(None) == tmp_path / "cache" / "layg"
    layg.create("likelihood", "planck", lensing=True)


@pytest.mark.parametrize("variable", [None, "LAYG_DATA", "COBAYA_PACKAGES_PATH"])
def test_a_download_is_all_that_the_cobaya_example_needs(tmp_path, monkeypatch, variable):
    monkeypatch.setattr("cobaya.tools.load_packages_path_from_config_file", lambda: None)
    if variable:
        (tmp_path / "named").mkdir()
        monkeypatch.setenv(variable, str(tmp_path / "named"))
    example = Path(__file__).parents[2] / "examples/planck.yaml"
    with pytest.raises(layg.InputError, match="`layg data`"):
        layg.create("likelihood", "cobaya", info=example)
    download(None)
    likelihood = layg.create("likelihood", "cobaya", info=example)
    assert [p.name for p in likelihood.parameters if p.fast] == ["A_planck"]


def test_the_descriptions_say_what_cobayas_own_do_and_never_replace_them(planck_data, tmp_path):
    folder = download(tmp_path)
    for name in (name for name in _files.DESCRIPTIONS if name.endswith(".dataset")):
        ours, theirs = (IniFile(str(place / "data" / name)) for place in (folder, planck_data))
        assert {key: value.split() for key, value in ours.params.items()} == {
            key: value.split() for key, value in theirs.params.items()
        }
    (version := folder / "data" / _files.HIGH_ELL / "version.dat").write_text("v7")
    download(folder)
    assert version.read_text() == "v7"


def test_only_damaged_files_are_fetched_again(server, tmp_path):
    folder = download(tmp_path / "données CMB")
    (folder / "data" / NAME).write_bytes(b"cut")
    server.requests.clear()
    download(folder)
    assert server.requests == [ADDRESS]
    assert _files.read(NAME, folder) == server.files[ADDRESS]


@pytest.mark.parametrize("variable", ["LAYG_DATA", "COBAYA_PACKAGES_PATH"])
def test_a_sound_folder_is_only_read(server, planck_data, monkeypatch, variable):
    monkeypatch.setenv(variable, str(planck_data))
    monkeypatch.delattr("pooch.retrieve")
    assert download(None) == planck_data
    assert _files.read(NAME, None) == server.files[ADDRESS]


def test_an_incomplete_cobaya_folder_is_left_alone(server, tmp_path, monkeypatch):
    monkeypatch.setenv("COBAYA_PACKAGES_PATH", str(tmp_path / "packages"))
    assert download(None) == tmp_path / "cache" / "layg"
    assert not (tmp_path / "packages").exists()
    assert _files.read(NAME, None) == server.files[ADDRESS]


def test_a_damaged_file_is_not_passed_over_for_a_later_copy(planck_data, tmp_path, monkeypatch):
    (tmp_path / "data" / NAME).parent.mkdir(parents=True)
    (tmp_path / "data" / NAME).write_bytes(b"")
    monkeypatch.setenv("LAYG_DATA", str(tmp_path))
    monkeypatch.setenv("COBAYA_PACKAGES_PATH", str(planck_data))
    with pytest.raises(layg.InputError, match="cut short or altered"):
        _files.read(NAME, None)


@pytest.mark.parametrize(("content", "message"), [(None, "404"), (b"other bytes", "SHA-256")])
def test_a_failed_download_is_named_and_not_kept(server, tmp_path, content, message):
    del server.files[ADDRESS]
    if content:
        server.files[ADDRESS] = content
    with pytest.raises(layg.InputError, match=rf"blmin\.dat.*{message}"):
        download(tmp_path)
    assert not (tmp_path / "data" / NAME).exists()


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(layg.InputError, match=r"Could not download .*/file/data"):
        download(tmp_path / "file")
