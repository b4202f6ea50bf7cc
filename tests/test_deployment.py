"""What the files that install and deploy wavesweep ask of other tools."""

from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]


def test_one_service_builds_each_image_and_the_others_wait_for_it():
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]

    def needs(name):
        return {name}.union(*map(needs, services[name].get("depends_on", [])))

    ours = {name: service for name, service in services.items() if service["image"].startswith("wavesweep:")}
    assert len(ours) > 1
    for name, service in ours.items():
        builders = [other for other in ours if ours[other]["image"] == service["image"] and "build" in ours[other]]
        assert len(builders) == 1
        assert builders[0] in needs(name)
        assert service["pull_policy"] == ("build" if "build" in service else "never")
