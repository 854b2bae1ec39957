from support.feeding import Fed

HEADER = "participant,arm,enrolled_at,site\n"


def sites_logged(fed):
    return [entry["data"]["site"] for entry in fed.api.logged("event")]


def test_a_site_keeps_its_spelling_from_one_import_to_the_next(harness):
    fed = Fed(harness)
    fed.upload(HEADER + "P1,drug,2025-01-01,Leeds\n")
    batch = fed.upload(HEADER + "P2,drug,2025-01-01,LEEDS\n")
    assert (sites_logged(fed), batch["notes"][-1]) == (["Leeds", "Leeds"], "The site 'LEEDS' is taken to be 'Leeds'.")


def test_a_site_is_spelt_as_its_members_token_has_it(harness):
    fed = Fed(harness)
    fed.api.member("site", site="St James")
    fed.upload(HEADER + "P1,drug,2025-01-01,ST_JAMES\n")
    assert sites_logged(fed) == ["St James"]
