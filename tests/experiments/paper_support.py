"""Reproduce a paper without real packets, and check what every chapter must have."""

import json

from experiments.papers.reproduce import ReproduceStudy
from experiments.progress import Observer
from experiments.studies.driver import Driver


def reproduced(paper, folder, packets=False):
    """The chapter, the entries of claims.json, and the report."""
    (chapter,) = Driver(Observer(), folder, 1).run(ReproduceStudy(paper, True, packets)).chapters
    claims = json.loads((folder / "claims.json").read_text(encoding="utf-8"))
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert len({claim["claim"] for claim in claims}) == len(chapter.claims)
    for claim in claims:
        assert (claim["paper"], claim["dataplane"]) == (paper, "sim") and claim["rule"]
        assert claim["holds"] is (claim["reason"] is None)
    conclusions = [claim for claim in claims if claim["kind"] == "conclusion"]
    assert 3 <= len(conclusions) <= 5 and claims[: len(conclusions)] == conclusions
    for claim in conclusions:
        assert claim["evidence"]
        assert page.count(f'<figure class="chart" id="{claim["plot"]}"><svg') == 1
    assert "No real packets were sent" in page and "easured on real packets" not in page
    assert f'id="{paper}-sweeps"' in page
    return chapter, claims, page
