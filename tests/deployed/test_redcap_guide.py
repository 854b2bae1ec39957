import json
import os
import re
import subprocess
from contextlib import closing

from support.api import ADMIN_TOKEN
from support.deployment import Deployment
from support.redcap import TOKEN, Redcap, field
from support.reference import ROOT
from support.servers import eventually, program

FORMS = {
    "randomisation": ["record_id", "rand_date", "rand_arm"],
    "visit": ["visit_date", "bleed_yn"],
    "adverse_event": ["ae_term", "ae_onset", "ae_serious"],
}


def test_the_guide_leads_from_nothing_to_a_first_alert(tmp_path, mailbox):
    program("curl")
    blocks = dict(re.findall(r"(?s)```(\w+)\n(.*?)```", (ROOT / "docs" / "redcap.md").read_text()))
    (tmp_path / "protocol.yaml").write_text(blocks["yaml"])
    fields = [field(name, form) for form, names in FORMS.items() for name in names]
    with (
        closing(Redcap(fields, repeating={"adverse_event"}, zone="America/Chicago")) as redcap,
        closing(Deployment(tmp_path, smtp_url=mailbox.url)) as deployment,
    ):
        deployment.start()
        given = {"URL": deployment.url, "ADMIN": ADMIN_TOKEN, "REDCAP_URL": redcap.url, "REDCAP_TOKEN": TOKEN}
        given["PATH"] = os.environ["PATH"]
        said = subprocess.check_output(["sh", "-ec", blocks["sh"]], cwd=tmp_path, env=given, text=True, timeout=60)
        assert "trigger_url" in said, said
        address = json.loads(said[said.rindex('{"source"') :])["trigger_url"]
        assert deployment.http.post(address).status_code == 200

        for trigger in (
            redcap.save("001", "randomisation", rand_date="2026-03-01", rand_arm=1),
            redcap.save("001", "adverse_event", instance=1, ae_term="Sepsis", ae_onset="2026-03-02", ae_serious=1),
        ):
            assert deployment.http.post(address, data=trigger).status_code == 200
        eventually(lambda: mailbox.to("monitor@example.org"))
        monitor = re.findall(r'"token":"(tw_[^"]+)"', said)[-1]
        alerts = deployment.http.get("/v1/trials/first/alerts", headers={"Authorization": f"Bearer {monitor}"})
        assert "Sepsis" in alerts.text
        assert TOKEN not in said + deployment.output()
        assert address.partition("key=")[2] not in deployment.output()
