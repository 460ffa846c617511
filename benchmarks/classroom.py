"""Thirty scripted visitors against the real server, on loopback.

    python benchmarks/classroom.py            # they follow the lesson
    python benchmarks/classroom.py scenes     # all on each scene in turn, for the memory

The server is started before class. They arrive within a minute, and each moves a slider every 5 s.
The script shares the server's cores, but no browser does.
It needs the `test` extra, and Linux for the memory.
"""

import asyncio
import random
import statistics
import sys
import time
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from driving import twistviz
from scripted import ScriptedVisitor

import twistviz as tv
from twistviz.cli._server.warm_up import compile_kernels
from twistviz.explorer import State
from twistviz.explorer._lesson.course import BUILT_IN, read_steps
from twistviz.explorer._scenes import SCENES

VISITORS, ARRIVALS, PAUSE, MOVES_A_STEP = 30, 60, 5, 4
STEPS = read_steps(BUILT_IN["couplings"])
SLIDERS = ("theta_deg", "ef", "t_ud")


def megabytes(processes: list[psutil.Process]) -> list[float]:
    """Proportional set size: shared pages are split among those who share them."""
    sizes = []
    for process in processes:
        with suppress(psutil.Error):
            sizes.append(process.memory_full_info().pss / 1e6)
    return sizes


def family(server: Any) -> list[psutil.Process]:
    parent = psutil.Process(server.process.pid)
    return [parent, *parent.children(recursive=True)]


async def watch_memory(server: Any, totals: list[float]) -> None:
    while True:
        totals.append(sum(await asyncio.to_thread(megabytes, family(server))))
        await asyncio.sleep(10)


async def student(server: Any, seed: int) -> dict[str, Any]:
    chance, visitor = random.Random(seed), ScriptedVisitor()
    await asyncio.sleep(chance.uniform(0, ARRIVALS))
    start = time.perf_counter()
    await visitor.arrive(server.link, "lesson")
    await visitor.until(lambda: visitor.readout()[0] != "stale")
    record: dict[str, Any] = {"load": time.perf_counter() - start, "moves": [], "seen": []}
    for number, step in enumerate(STEPS):
        if number:
            visitor.click("Next step")
        seconds = 0.0
        for move in range(MOVES_A_STEP):
            await asyncio.sleep(max(PAUSE - seconds, 0))
            if step.choices and not move:
                await visitor.until(lambda step=step: visitor.buttons(step.choices[0]))
                visitor.click(chance.choice(step.choices))
            steps = chance.choice([-1, 1]) * chance.randint(1, 20)
            record["moves"].append(seconds := await visitor.move(chance.choice(SLIDERS), steps))
        await visitor.until(lambda: visitor.readout()[0] == "converged")
        await visitor.until(lambda: all(plot["drawn"] for plot in visitor.visible_plots()))
        settings = {name: visitor.value(name) for name in SLIDERS}
        record["seen"].append((step.state.replace(**settings), visitor.readout()[1]))
    visitor.leave()
    return record


def is_right(state: State, shown: str) -> bool:
    c = tv.couplings(state.bilayer, state.ef, state.kT)
    return abs(c.J - float(shown)) <= c.error + 10.0 ** int(Decimal(shown).as_tuple().exponent)


async def lesson(server: Any, totals: list[float]) -> None:
    records = await asyncio.gather(*(student(server, seed) for seed in range(VISITORS)))
    moves, loads = [s for r in records for s in r["moves"]], [r["load"] for r in records]
    seen = [pair for record in records for pair in record["seen"]]
    print(f"J on the page: median {statistics.median(loads):.1f} s, worst {max(loads):.1f} s")
    print(
        f"{len(moves)} moves: median {statistics.median(moves):.2f} s, 95% within "
        f"{statistics.quantiles(moves, n=20)[-1]:.2f} s, worst {max(moves):.1f} s"
    )
    print(f"pages with a wrong J: {sum(not is_right(*pair) for pair in seen)} of {len(seen)}")
    print(f"memory at its peak: {max(totals):.0f} MB")


async def scenes(server: Any, totals: list[float]) -> None:
    crowd = [ScriptedVisitor() for _ in range(VISITORS)]
    for visitor in crowd:
        await visitor.arrive(server.link)

    async def look(visitor: ScriptedVisitor, number: int) -> float:
        await asyncio.sleep(3 + number * PAUSE / VISITORS)
        await visitor.until(lambda: visitor.readout()[0] == "converged")
        seconds = await visitor.move("theta_deg", 1 + number)
        await visitor.until(lambda: all(plot["drawn"] for plot in visitor.visible_plots()))
        return seconds

    for index, name in enumerate(SCENES, 1):
        totals.clear()
        for visitor in crowd:
            visitor.update(visitor.find("tv-scenes")[0], index=index)
        moves = await asyncio.gather(*(look(visitor, i) for i, visitor in enumerate(crowd)))
        await asyncio.sleep(10)
        each, total = max(megabytes(server.kernels())), max(*totals, sum(megabytes(family(server))))
        print(
            f"{name}: a visitor {each:.0f} MB, all {total:.0f} MB, "
            f"a move of θ {statistics.median(moves):.1f} s",
            flush=True,
        )
    for visitor in crowd:
        visitor.leave()


async def play(server: Any, part: Any) -> None:
    totals: list[float] = []
    watching = asyncio.ensure_future(watch_memory(server, totals))
    async with asyncio.timeout(900):
        await part(server, totals)
    watching.cancel()


def main(part: str = "lesson") -> None:
    compile_kernels()
    with twistviz("--host", "127.0.0.1") as server:
        server.wait_for_spare(VISITORS)
        asyncio.run(play(server, {"lesson": lesson, "scenes": scenes}[part]))
        processes, log = family(server), server.output()
    print(f"processes left: {len(psutil.wait_procs(processes, timeout=5)[1])}")
    print(log if "Traceback" in log else "the server logged no fault")


if __name__ == "__main__":
    main(*sys.argv[1:2])
