import json

from gridflock.site import example_path


def test_it_describes_the_built_in_island(cli):
    site = json.loads(cli("check", example_path(), "--json").stdout)
    assert (len(site["devices"]), site["grid_former"]) == (12, "diesel")


def test_it_finds_an_export_price_above_import_anywhere_in_the_data(cli, write_site):
    write_site("time,buy\n2025-01-01,1\n2025-02-01,-1\n", "prices.csv")
    site = write_site(
        'name = "a"\n[devices.g]\nkind = "grid"\nmax_import_kw = 1\nmax_export_kw = 1\n'
        'import_price = { file = "prices.csv", column = "buy" }'
    )
    done = cli("check", site)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "devices.g: at 2025-02-01T00:00:00+00:00, export_price" in done.stderr
