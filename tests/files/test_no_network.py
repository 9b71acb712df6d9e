"""Files that name an address. The address is that of a server here, which counts who calls."""

import json
import socketserver
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import rasterio
import rasterio.shutil
from landscape import terrain, write_raster

READ = """import sys, spatialkrig as sk
for name in sys.argv[1:]:
    try:
        print(name, "read", len(sk.read_table(name)))
    except (ValueError, OSError) as error:
        print(name, "refused", error)
"""


@pytest.fixture
def server():
    class Counter(socketserver.StreamRequestHandler):
        def handle(self):
            self.server.calls.append(self.rfile.readline())
            self.wfile.write(b"HTTP/1.0 404 Not Found\r\n\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Counter) as running:
        running.calls = []
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield running
        running.shutdown()


def mosaic(source, root="", band="", flags=""):
    return f"""<VRTDataset rasterXSize="4" rasterYSize="4" {root}>
    <GeoTransform>0, 1, 0, 9, 0, -1</GeoTransform>
    <Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>
    <VRTRasterBand dataType="Byte" band="1" {band}><SimpleSource {flags}>
    <SourceFilename>{source}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""


def test_no_file_makes_a_connection(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    address = f"http://127.0.0.1:{server.server_address[1]}/a.tif"
    grid = terrain(4326, 4)
    for name in ("plain", "masked", "overviewed", "tagged"):
        write_raster(f"{name}.tif", grid)
    with rasterio.open("tagged.tif", "r+") as raster:
        raster.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=address)
    link = {"type": "link", "properties": {"href": address}}
    texts = {
        "curl.vrt": mosaic(f"/vsicurl/{address}"),
        "http.vrt": mosaic(address),
        "disguised.tif": mosaic(address),
        "nested.vrt": mosaic("http.vrt"),
        "raw.vrt": mosaic(f"/vsicurl/{address}", band='subClass="VRTRawRasterBand"'),
        "warped.vrt": mosaic("plain.tif", root='subClass="VRTWarpedDataset"'),
        "of_masked.vrt": mosaic("masked.tif"),
        "masked.tif.msk": mosaic(address),
        "overviewed.tif.OVR": mosaic(address),
        "service.xml": '<GDAL_WMS><Service name="TMS">'
        f"<ServerUrl>{address}</ServerUrl></Service></GDAL_WMS>",
        "layers.vrt": '<OGRVRTDataSource><OGRVRTLayer name="a">'
        f"<SrcDataSource>{address}</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>",
        "link.geojson": json.dumps({"type": "FeatureCollection", "crs": link, "features": []}),
        "other.ers": f'DatasetHeader Begin\nDataSetType = Translated\nDataFile = "{address}"\n',
        "attribute.vrt": mosaic("plain.tif", flags=f'SourceFilename="{address}"'),
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    refused = [*list(texts)[:-1], "masked.tif", "overviewed.tif", "tagged.tif", address]
    command = [sys.executable, "-c", READ, *refused, "attribute.vrt", "plain.tif"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    outcomes = [line.split()[1] for line in done.stdout.splitlines()]
    assert outcomes == ["refused"] * len(refused) + ["read"] * 2, done.stdout + done.stderr
    assert server.calls == []
    # The server does hear of a reader that follows such a file.
    follow = "import rasterio; rasterio.open('http.vrt').read()"
    subprocess.run([sys.executable, "-c", follow], capture_output=True, timeout=200)
    assert server.calls
