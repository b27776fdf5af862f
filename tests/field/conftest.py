import numpy as np
import pytest

from orp3d_jax import field


@pytest.fixture
def save(tmp_path):
    def save(content, name="nodes.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def read(save):
    def read(content, name="nodes.csv", role="sensor", **options):
        return field.read_nodes(save(content, name), role, **options)

    return read


@pytest.fixture
def grid(save):
    """Writes an ASCII grid from rows that run north to south."""

    def grid(rows, header="xllcorner 0\nyllcorner 0\ncellsize 10", name="dem.asc"):
        values = "\n".join(" ".join(map(str, row)) for row in rows)
        return save(f"ncols {len(rows[0])}\nnrows {len(rows)}\n{header}\n{values}\n", name)

    return grid


@pytest.fixture
def geotiff(tmp_path):
    def geotiff(cells, transform, crs=None, name="dem.tif", **profile):
        import rasterio

        cells = np.asarray(cells)
        bands = cells.reshape(-1, *cells.shape[-2:])
        shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
        settings = {key: profile.pop(key) for key in ("scales", "offsets", "units") if key in profile}
        profile |= {"dtype": cells.dtype, "crs": crs, "transform": rasterio.Affine(*transform)}
        with rasterio.open(tmp_path / name, "w", driver="GTiff", **shape, **profile) as dataset:
            dataset.write(bands)
            for key, value in settings.items():
                setattr(dataset, key, value)
        return tmp_path / name

    return geotiff


@pytest.fixture
def build(read):
    """Builds a deployment from the text of a sensor file; the sites are the sensors unless given."""

    def build(sensors, base="x=0,y=0", link_range=100, sites=None, crs=None, **options):
        nodes = read(sensors, crs=crs)
        if "site_spacing" not in options:
            options["sites"] = read(sites or sensors, "sites.csv", "site", crs=crs)
        return field.build(nodes, field.read_point(base, crs=crs), link_range, **options)

    return build
