"""Fill in the template of a page. All of them extend base.html.j2."""

from pathlib import PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined

from controllers.loading.spec import PolicySpec
from controllers.units import count
from experiments.report import wording
from experiments.scenario.model import Scenario

_FILTERS = (
    count,
    wording.milliseconds,
    wording.number,
    wording.percent,
    wording.rate,
    wording.route,
    wording.seconds,
    wording.shorten,
    wording.size,
)


def render(template: str, /, **values: object) -> str:
    """The `values` are globals, so that imported macros see them too."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update({function.__name__: function for function in _FILTERS})
    environment.globals.update(values, DASH=wording.DASH)
    return environment.get_template(f"{template}.html.j2").render()


def policy_settings(scenario: Scenario) -> dict[str, str]:
    """What each policy's label does not say."""
    return {policy.label: _settings(policy) for policy in scenario.policies}


def _settings(policy: PolicySpec) -> str:
    """A file goes by its name, since its folder is private."""
    source = [PurePath(policy.source).name] if policy.source != policy.label else []
    return ", ".join([*source, *(f"{key}: {value}" for key, value in policy.options.items())])
