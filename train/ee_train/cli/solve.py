"""`ee-gym solve`."""

import json
import math
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ee_gym.errors import InputError, check_choice, check_number
from ee_train.cli.options import Json
from ee_train.running.progress import note

METHODS = ("auto", "centralized", "equilibrium", "optimum")
TIME_LIMIT_S = 60.0
_METHODS_OF_SETTING = {
    "restarts": ("centralized",),
    "rtol": ("optimum", "auto"),
    "time_limit_s": ("optimum", "auto"),
    "budget_s": ("auto",),
}
_READING = "How to read the file"
_FIELDS = "Values that replace the file's (one number, or one for each user, as in 1,2,3)"


def _reading(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=_READING)


def _field(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=_FIELDS)


def solve(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="The gains in CSV, .xlsx, .mat, HDF5, NumPy or JSON. Several files hold one sub-band or slot each.",
        ),
    ],
    objective: Annotated[
        str,
        typer.Option(
            help="What to maximize: gee (global energy efficiency), min_ee (the lowest energy efficiency of any user), "
            "sum_rate, min_rate, sum_ee (weighted sum of the energy efficiencies), product_ee (their geometric mean) "
            "or proportional_fair (geometric mean of the rates). The last three get no proof of optimality."
        ),
    ] = "gee",
    method: Annotated[
        str | None,
        typer.Option(
            show_default="auto",
            help="auto proves the global optimum if time allows, and otherwise gives the best of several local optima. "
            "centralized finds a local optimum, by sequential fractional programming for the paper's objectives. "
            "equilibrium runs best-response dynamics. optimum searches for the global optimum, on one sub-band only.",
        ),
    ] = None,
    as_json: Json = False,
    drop_targets: Annotated[
        bool, typer.Option("--drop-targets", help="Solve without the rate targets if they are infeasible.")
    ] = False,
    restarts: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Run centralized from N more random starting points.")
    ] = None,
    rtol: Annotated[
        float | None,
        typer.Option(show_default="1e-4", help="The relative optimality gap at which auto and optimum stop."),
    ] = None,
    time_limit_s: Annotated[
        float | None,
        typer.Option(
            show_default=f"auto 1, optimum {TIME_LIMIT_S:g}", help="The longest search on each network, in seconds."
        ),
    ] = None,
    budget_s: Annotated[
        float | None,
        typer.Option(show_default="60", help="The longest search by auto on a whole sequence, in seconds."),
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(dir_okay=False, help="Also save the network to a .npz, .mat or .json file, which --task accepts."),
    ] = None,
    db: Annotated[bool, _reading("--db", help="The gains are in dB.")] = False,
    path_loss: Annotated[
        bool, _reading("--path-loss", help="The numbers are path losses in dB, so 100 is a gain of 1e-10.")
    ] = False,
    amplitude: Annotated[bool, _reading("--amplitude", help="The numbers are amplitudes, and are squared.")] = False,
    transpose: Annotated[bool, _reading("--transpose", help="Each row is a transmitter, not a receiver.")] = False,
    axes: Annotated[
        str | None,
        _reading(
            help="The order of the array's axes, with K for users, N for sub-bands and T for time. "
            "T,KK means that each row of a table holds one matrix.",
            metavar="KKNT",
        ),
    ] = None,
    direction: Annotated[
        str | None,
        _reading(
            help="uplink or downlink, for gains between users and base stations. The strongest station serves.",
            metavar="WAY",
        ),
    ] = None,
    tx_power_dbm: Annotated[
        str | None, _reading(help="The numbers are received powers, and this is the transmit power.", metavar="DBM")
    ] = None,
    tx_power_w: Annotated[str | None, _reading(help="The transmit power in W instead of dBm.", metavar="W")] = None,
    variable: Annotated[
        str | None, _reading(help="The array, struct, sheet or column to read.", metavar="NAME")
    ] = None,
    columns: Annotated[
        str | None, _reading(help="Names for the columns of a table, in order.", metavar="tx,rx,gain")
    ] = None,
    ignore: Annotated[
        str | None, _reading(help="The variables, sheets, columns or rows to leave out.", metavar="A,B")
    ] = None,
    add: Annotated[
        str | None, _reading(help="Columns of further losses in dB, to add to the path loss.", metavar="A,B")
    ] = None,
    unheard: Annotated[float | None, _reading(help="A number that marks a link as not heard.", metavar="X")] = None,
    nan_unheard: Annotated[bool, _reading("--nan-unheard", help="NaN marks a link as not heard.")] = False,
    decimal: Annotated[str | None, _reading(help="The decimal mark, a point or a comma.", metavar="MARK")] = None,
    noise_dbm: Annotated[str | None, _field("The noise power on one sub-band.", "DBM")] = None,
    noise_w: Annotated[str | None, _field("The noise power in W instead of dBm.", "W")] = None,
    max_power_dbm: Annotated[
        str | None, _field("The maximum transmit power, summed over the sub-bands.", "DBM")
    ] = None,
    max_power_w: Annotated[str | None, _field("The maximum transmit power in W instead of dBm.", "W")] = None,
    circuit_power_dbm: Annotated[
        str | None, _field("The circuit power. With a gain matrix, it defaults to 10 dBm.", "DBM")
    ] = None,
    circuit_power_w: Annotated[str | None, _field("The circuit power in W instead of dBm.", "W")] = None,
    min_rate: Annotated[
        str | None,
        _field("The minimum spectral efficiency in bit/s/Hz, summed over the sub-bands. The default is 0.", "RATE"),
    ] = None,
    bandwidth_hz: Annotated[
        str | None, _field("The bandwidth of one sub-band, the same for all users. The default is 1.", "HZ")
    ] = None,
    rate_weights: Annotated[
        str | None,
        _field("The weights of the users' rates in gee, sum_rate and proportional_fair. The default is 1.", "WEIGHTS"),
    ] = None,
) -> None:
    """Optimize the transmit powers of the network in a file, or of each network in a recorded sequence."""
    from ee_gym.files import read_network, save_network
    from ee_gym.files.questions import Question
    from ee_gym.objectives import BUILT_IN_OBJECTIVES
    from ee_train.cli.solve_report import answer_for, print_answer, print_reading, strict, weights_note

    check_choice("objective", objective, [name for name, each in BUILT_IN_OBJECTIVES.items() if not each.is_selfish])
    method = check_choice("method", method or ("auto" if restarts is None else "centralized"), METHODS)
    settings = _settings(method, restarts=restarts, rtol=rtol, time_limit_s=time_limit_s, budget_s=budget_s)
    for file in files:
        if save is not None and save.exists() and file.exists() and save.samefile(file):
            raise InputError(f"--save would replace {file}, the file being read. Choose another name.")
    keywords: dict[str, Any] = dict(  # noqa: C408
        db=db,
        path_loss=path_loss,
        amplitude=amplitude,
        transpose=transpose,
        axes=axes,
        variable=variable,
        decimal=decimal,
        tx_power=_watts("--tx-power", tx_power_dbm, tx_power_w),
        direction=direction,
        columns=columns,
        ignore=ignore,
        add=add,
        unheard=unheard,
        nan_unheard=nan_unheard,
        noise=_watts("--noise", noise_dbm, noise_w),
        max_power=_watts("--max-power", max_power_dbm, max_power_w),
        circuit_power=_watts("--circuit-power", circuit_power_dbm, circuit_power_w),
        min_rate=_numbers("--min-rate", min_rate),
        bandwidth=_numbers("--bandwidth-hz", bandwidth_hz),
        rate_weights=_numbers("--rate-weights", rate_weights),
    )
    try:
        net, reading = read_network(files, **keywords)
    except Question as question:
        commands = [f"\n\n  # {meaning}\n  {_command(context, changes)}" for meaning, changes in question.offers]
        raise InputError(f"{question.args[0]} It can be read as:{''.join(commands)}") from None
    reading.notes.extend(weights_note(net, objective))
    for text in reading.notes:
        note(f"Note: {text}")
    if save is not None:
        save_network(save, net)
        note(f"Wrote {save}")
    if method == "optimum" and net.n_blocks > 1:
        names = " + ".join(map(str, files))
        raise InputError(f"{names} has {net.n_blocks} sub-bands, and --method optimum takes one. Leave --method out.")
    answer = answer_for(net, objective, method, drop_targets, settings)
    if as_json:
        plain = {name: strict(value) for name, value in answer.items()}
        print(json.dumps(plain | {"reading": asdict(reading)}, allow_nan=False))
    else:
        print_reading(reading)
        print_answer(net, answer)


def _command(context: typer.Context, changes: dict[str, Any]) -> str:
    """The command that is running, with some options of the reader changed."""
    taken_back = {"tx_power_dbm": None, "tx_power_w": None} if "tx_power" in changes else {}
    values, words = context.params | taken_back | changes, ["ee-gym", "solve", *context.params["files"]]
    for option in context.command.params:
        value = values[option.name]
        if option.name != "files" and value is not None and value != option.default:
            words += [option.opts[0]] if value is True else [option.opts[0], value]
    return shlex.join(map(str, words))


def _settings(method: str, **options: float | None) -> dict[str, Any]:
    """The solver's keywords. One that the method would ignore is refused."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if method not in (methods := _METHODS_OF_SETTING[name]):
            raise InputError(f"--{name.replace('_', '-')} goes with --method {' or '.join(methods)} only.")
    return {"time_limit_s": TIME_LIMIT_S} | given if method == "optimum" else given


def _numbers(flag: str, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        numbers = [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(f"{flag} takes a finite number, or one for each user as in 1,2,3; got {text!r}.")
    return numbers


def _watts(flag: str, text_dbm: str | None, text_w: str | None) -> list[float] | None:
    from ee_gym.formulas import dbm_to_watts

    if text_dbm is None:
        return _numbers(f"{flag}-w", text_w)
    if text_w is not None:
        raise InputError(f"Give {flag}-dbm or {flag}-w, not both.")
    return [
        dbm_to_watts(check_number(f"{flag}-dbm", dbm, -1000, 1000)) for dbm in _numbers(f"{flag}-dbm", text_dbm) or []
    ]
