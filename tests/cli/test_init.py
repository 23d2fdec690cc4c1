def test_it_writes_a_valid_site_and_never_overwrites(cli, tmp_path):
    assert cli("init", "farm").returncode == 0
    assert "is valid" in cli("check", "farm/site.toml").stdout
    (tmp_path / "farm/site.toml").write_text("mine")
    assert cli("init", "farm").returncode == 2
    assert (tmp_path / "farm/site.toml").read_text() == "mine"
