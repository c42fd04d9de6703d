"""What a scenario is: a model that turns a drop of users and their fading into a `Network`."""

import copy
import dataclasses
import inspect
import math
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError, check_choice, check_integer, check_number, fixed_setting
from ee_gym.formulas import Array
from ee_gym.keywords import ALTERNATIVES, merged
from ee_gym.limits import check_size
from ee_gym.network import Network

if TYPE_CHECKING:
    from ee_gym.assembly import Components
    from ee_gym.settings import Settings
    from ee_gym.streams import Streams

Drop = dict[str, NDArray[Any]]
Fading = NDArray[np.complex64]
Slots = NDArray[np.int64]


class Layout(NamedTuple):
    """Positions in metres, for drawing: link k runs from `transmitters_m[k]` to `receivers_m[k]`."""

    transmitters_m: Array
    receivers_m: Array
    relays_m: Array = np.empty((0, 2))


class Backdrop(NamedTuple):
    """The ground under a layout, for drawing: points (P, 2) in metres, the strongest gain at each, and its source."""

    points_m: Array
    gain_db: Array
    credit: str = ""


class Walk(NamedTuple):
    """What moves when a scenario's users do.

    Attributes:
        positions: the name of the drop's array (B, K, 2) that holds where they stand, in metres.
        shadowing_db: the standard deviation of the drop's array `shadowing_db`; None if it has none.
    """

    positions: str = "users_m"
    shadowing_db: float | None = None


class Levels(NamedTuple):
    """A scenario's usual levels. They only centre and scale observations and rewards.

    Attributes:
        gain_db: the SNR α P̄/σ² at full power.
        leak_db: the interference-to-noise ratio ω P̄/σ² at full power.
        mu_db: μ P̄ under a good policy.
        spread_db: the dB that make one unit of an observation.
        rate: a user's rate on one sub-band under a good policy, bit/s/Hz.
    """

    gain_db: float = 30.0
    leak_db: float = 10.0
    mu_db: float = 20.0
    spread_db: float = 20.0
    rate: float = 2.0


class Scenario:
    """Subclass this and write `network`; every other member is optional. The simulator knows nothing else.

    Annotated class attributes are the parameters: keywords of the constructor and of every environment form.
    The methods work on B copies at once, keep no state, and take all their randomness from their arguments.

    Attributes:
        n_users: K.
        n_blocks: N.
        episode_length: slots until truncation.
        doppler_hz: f_d of the Jakes correlation J0(2π f_d T).
        slot_s: T, the length of a slot.
        correlation: of the fading from slot to slot, in place of Jakes's; 1 is frozen and 0 independent.
        power_range_db: how far below the budget the action reaches; None leaves it to the scenario.
    """

    n_users: int = 1
    n_blocks: int = 1
    episode_length: int = 100
    doppler_hz: float = 20.0
    slot_s: float = 1e-3
    correlation: float | None = None
    power_range_db: float | None = None

    levels: ClassVar[Levels] = Levels()
    has_stations: ClassVar[bool] = False  # whether the agents are base stations, and not the users
    no_fast_fading: ClassVar[str] = ""  # why `fading` is no channel coefficient, if it is none
    unused_parameters: ClassVar[tuple[str, ...]] = ()  # inherited ones that would have no effect
    target_parameters: ClassVar[tuple[str, ...]] = ("min_rate", "rate_fraction")  # they contradict traffic

    def __init__(self, **parameters: Any) -> None:
        self._set(parameters)

    def prepare(self) -> None:
        """Check the parameters and work out what follows from them. It runs whenever they are set."""

    @property
    def fading_shape(self) -> tuple[int, ...]:
        """The shape of one copy's fading; by default (K, K, N), from each transmitter to each receiver."""
        return (self.n_users, self.n_users, self.n_blocks)

    def count_agents(self) -> int:
        """The number of transmitters that act; by default one for each user."""
        return self.n_users

    def drop(self, random: "Streams") -> Drop:
        """Draw what stays fixed for an episode, as arrays with a leading axis of B copies."""
        return {}

    def network(self, drop: Drop, fading: Fading, slot: Slots) -> Network:
        """Return the B networks of one slot.

        Args:
            drop: what `drop` returned.
            fading: `(B, *fading_shape)`, independent CN(0, 1) entries, each Gauss–Markov in time.
            slot: (B,), slots since the reset; negative for the past that `csi_delay` shows at first.
        """
        raise NotImplementedError(f"{type(self).__name__} must define network(drop, fading, slot).")

    def packed_networks(self, drop: Drop, fading: Fading, slot: Slots) -> Array:
        """`network` as a new array of the rows of `ee_gym.packing`, which is what the simulator asks for.

        Override it for speed. Nothing then checks the values, and the arguments must not be written to.
        """
        from ee_gym.packing import pack

        network, shape = self.network(drop, fading.copy(), slot.copy()), (len(slot), self.n_users, self.n_blocks)
        if not isinstance(network, Network) or network.alpha.shape not in (shape, shape[1:]):
            found = network if isinstance(network, Network) else type(network).__name__
            raise InputError(
                f"{type(self).__name__}.network must return a Network of shape (copies, n_users, n_blocks) = "
                f"{shape}, got {found}."
            )
        return pack(network.fields(), *shape)

    def packed_width(self, n_copies: int) -> int:
        """The length of those rows. It refuses a batch of `n_copies` that would be too large."""
        from ee_gym.packing import row_slices, width

        check_size(self.n_users, self.n_blocks, n_copies)
        return width(row_slices(self.n_users, self.n_blocks))

    def settings_with_defaults(self, settings: "Settings") -> "Settings":
        """Return an environment's other keywords with any defaults that this scenario has for them."""
        return settings if settings.neighbours is not None else dataclasses.replace(settings, neighbours=0)

    def assemble_components(self, n_copies: int, settings: "Settings") -> "Components":
        """Build the components of the step. By default every user is a link with its own transmitter."""
        from ee_gym.assembly import assemble_links

        return assemble_links(self, n_copies, settings)

    def describe_walk(self) -> Walk:
        """Say what moves under `speed_m_s`. A scenario that does so also writes `may_stand` and `large_scale`."""
        raise InputError(
            f"speed_m_s has no meaning for {type(self).__name__}: it does not say where its users stand, and how their "
            "gains follow."
        )

    def may_stand(self, drop: Drop, users_m: Array) -> NDArray[np.bool_]:
        """Whether each user (B, K) may move to `users_m` (B, K, 2). One that may not turns back."""
        return np.ones(users_m.shape[:2], bool)

    def large_scale(self, drop: Drop) -> Drop:
        """Return the arrays of the drop that follow from its positions and its shadowing, such as mean gains."""
        raise NotImplementedError(
            f"{type(self).__name__} must define large_scale(drop), since it defines describe_walk()."
        )

    def require_fast_fading(self, setting: str) -> None:
        """Refuse a setting that acts on fast fading, if there is none."""
        if reason := self.no_fast_fading or ("" if math.prod(self.fading_shape) else "it has no fading"):
            raise InputError(f"{setting} has no meaning for {type(self).__name__}: {reason}.")

    def fixed_hardware(self) -> dict[str, float] | None:
        """The settings, if all users always have the same; observations then leave them out.

        The keys are `max_power`, `circuit_power`, `amplifier_efficiency`, `bandwidth`, `weights` and `rate_weights`.
        """
        return None

    def sample_networks(self) -> Network | None:
        """A batch that shows the budgets, circuit powers and bandwidths; None has the simulator draw one."""
        return None

    def sets_rate_targets(self) -> bool | None:
        """Whether any user has a rate target; None if that shows only in the networks."""
        return None

    def stations_of_users(self, drop: Drop) -> NDArray[np.int64]:
        """Return the number of each user's base station, (…, K), in a downlink."""
        raise AttributeError(f"{type(self).__name__} has no serving_station: that is for the cellular downlinks.")

    def layout(self, drop: Drop, slot: int) -> Layout | None:
        """Return the positions of one copy, whose `drop` has no leading axis; None if there are none."""
        return None

    def backdrop(self) -> Backdrop | None:
        """Return what pictures show under the layout, if anything."""
        return None

    def fading_correlation(self) -> float:
        """The correlation from slot to slot when `correlation` is None: J0(2π f_d T)."""
        from scipy.special import j0

        return float(j0(2 * math.pi * self.doppler_hz * self.slot_s))

    def default_power_range_db(self) -> float:
        """The action's range when `power_range_db` is None."""
        return 100.0

    @classmethod
    def parameter_names(cls) -> list[str]:
        """The keywords that this scenario takes."""
        annotations = {name: kind for base in cls.__mro__[::-1] for name, kind in inspect.get_annotations(base).items()}
        names = [name for name, kind in annotations.items() if "ClassVar" not in str(kind) and name[0] != "_"]
        return [name for name in names if name not in cls.unused_parameters]

    def replace(self, **parameters: Any) -> Self:
        """Return a checked copy with some parameters changed."""
        changed = copy.copy(self)
        vars(changed).pop("_is_frozen", None)
        changed._set(parameters)
        return changed

    def frozen_copy(self) -> Self:
        """Return a checked copy whose parameters refuse assignment, which a simulator would not notice."""
        fixed = self.replace()
        vars(fixed)["_is_frozen"] = True
        return fixed

    def __setattr__(self, name: str, value: Any) -> None:
        if "_is_frozen" in vars(self) and name in self.parameter_names():
            raise fixed_setting(name)
        super().__setattr__(name, value)

    def _set(self, parameters: dict[str, Any]) -> None:
        parameters = self._with_alternatives_settled(parameters)
        for name, value in parameters.items():
            check_choice("keyword", name, self.parameter_names(), keyword=True)
            # A narrow NumPy number would overflow in sizes, or round what is worked out from it.
            vars(self)[name] = value.item() if isinstance(value, np.generic) else value
        check_size(self.n_users, self.n_blocks)
        check_integer("episode_length", self.episode_length, 1, 2**62)
        check_number("doppler_hz", self.doppler_hz, 0, 1e9)
        check_number("slot_s", self.slot_s, 0, 1e9, above=True)
        if self.correlation is not None:
            check_number("correlation", self.correlation, -1, 1)
        if self.power_range_db is not None:
            check_number("power_range_db", self.power_range_db, 1, 400)
        self.prepare()

    def _with_alternatives_settled(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Of two parameters that say the same thing, the one that is given takes over from the other."""
        for first, second in ALTERNATIVES.items():
            if second not in parameters or second not in self.parameter_names() or not self._inherits(second):
                continue
            parameters = merged({name: getattr(self, name) for name in (first, second)}, parameters)
            if parameters[first] is not None and parameters[second] not in (0, getattr(type(self), second)):
                raise InputError(
                    f"{first}={parameters[first]!r} replaces {second}={parameters[second]!r}, which would have no "
                    f"effect. Give only one of them, or {first}=None."
                )
        return parameters

    def _inherits(self, name: str) -> bool:
        """Whether a parameter is one of ee-gym's. A user's own of the same name may mean something else."""
        return any(name in vars(base) and base.__module__.startswith("ee_gym.") for base in type(self).__mro__)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={getattr(self, name, None)!r}" for name in self.parameter_names())
        return f"{type(self).__name__}({settings})"
