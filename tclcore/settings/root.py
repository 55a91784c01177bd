"""The whole settings file."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from tclcore.settings.bid import BidSettings
from tclcore.settings.broker import BrokerSettings
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.openadr import VtnSettings
from tclcore.settings.operation import ArchiveSettings, ScheduleSettings
from tclcore.settings.planning import PlanSettings, ValidationSettings
from tclcore.settings.runtime import RosterSettings, RuntimeSettings
from tclcore.settings.section import Section
from tclcore.settings.series import MeterSettings, PriceSettings, RequestSettings
from tclcore.settings.settle import SettleSettings
from tclcore.settings.site import SiteSettings
from tclcore.settings.state import StateSettings
from tclcore.settings.weather import WeatherSettings

MAX_GROUPS = 100


class Settings(Section):
    """Everything that one site's runs need."""

    name: str = Field("gainesville", min_length=1, max_length=100, description="The site's name.")
    site: SiteSettings = SiteSettings()
    weather: WeatherSettings = WeatherSettings()
    request: RequestSettings = RequestSettings()
    price: PriceSettings = PriceSettings()
    meter: MeterSettings = MeterSettings()
    runtime: RuntimeSettings = RuntimeSettings()
    roster: RosterSettings = RosterSettings()
    state: StateSettings = StateSettings()
    fleet: tuple[DeviceGroup, ...] = Field((DeviceGroup(),), min_length=1, max_length=MAX_GROUPS)
    plan: PlanSettings = PlanSettings()
    validation: ValidationSettings = ValidationSettings()
    settle: SettleSettings = SettleSettings()
    bid: BidSettings = BidSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    archive: ArchiveSettings = ArchiveSettings()
    broker: BrokerSettings = BrokerSettings()
    vtn: VtnSettings = VtnSettings()

    @field_validator("fleet")
    @classmethod
    def _names_differ(cls, fleet: tuple[DeviceGroup, ...]) -> tuple[DeviceGroup, ...]:
        names = [group.name for group in fleet]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two groups are named {name!r}; remove one, or give each its own name")
        return fleet

    @model_validator(mode="after")
    def _paper_model_is_the_papers(self) -> Self:
        beyond = {
            "houses or a [meter]": not self.one_node or self.meter.of_devices,
            "a [price]": self.price.given,
            'request.gaps = "free"': self.request.gaps == "free",
            "plan.max_power": self.plan.max_power,
            "plan.max_switching_ratio": self.plan.max_switching_ratio,
        }
        if self.plan.model == "paper" and (used := [name for name, given in beyond.items() if given]):
            raise ValueError(f'the paper\'s model cannot plan with {used[0]}; use plan.model = "default"')
        return self

    @property
    def one_node(self) -> bool:
        """Whether every group is the paper's kind of device, steered by a policy."""
        return all(group.one_node for group in self.fleet)

    @property
    def only_cohorts(self) -> bool:
        """Whether no group is steered by a policy."""
        return all(group.control != "policy" for group in self.fleet)

    @property
    def capacity(self) -> float:
        """The fleet's rated power [MW]."""
        return sum(group.capacity for group in self.fleet)
