from functools import cache

import cantera as ct


@cache
def mechanism():
    """GRI-Mech 3.0 without the species of several carbon atoms, which halves the time."""
    species = [each for each in ct.Species.list_from_file("gri30.yaml") if each.composition.get("C", 0) <= 1]
    names = {each.name for each in species}
    reactions = [
        r for r in ct.Solution("gri30.yaml", transport_model=None).reactions() if names >= {*r.reactants, *r.products}
    ]
    return ct.Solution(thermo="ideal-gas", kinetics="gas", species=species, reactions=reactions)


def stream(inputs, air, fuel):
    """These shares of the air with its steam, and of the fuel."""
    gas, hydrogen = mechanism(), inputs["hydrogen"]
    fuel *= inputs["equivalence_ratio"] / (2 - 1.5 * hydrogen)
    moles = {"O2": air, "N2": 3.76 * air, "H2O": 4.76 * air * inputs["steam"]}
    moles |= {"CH4": fuel * (1 - hydrogen), "H2": fuel * hydrogen}
    gas.TPX = inputs["inlet_temperature"], inputs["pressure"], moles
    return ct.Quantity(gas, moles=sum(moles.values()), constant="HP")


def advance(reactor, milliseconds):
    network = ct.ReactorNet([reactor])
    network.rtol, network.atol = 1e-6, 1e-13
    network.advance(1e-3 * milliseconds)
    return reactor.phase.TPY


def stirred(mixture, milliseconds):
    """The steady state of a stirred zone that has been lit. The flame may have gone out."""
    gas = mixture.phase
    inlet = ct.Reservoir(gas, clone=True)
    gas.equilibrate("HP")
    zone = ct.IdealGasConstPressureReactor(gas, clone=False)
    for ends in ((inlet, zone), (zone, inlet)):
        ct.MassFlowController(*ends, mdot=zone.mass / (1e-3 * milliseconds))
    return advance(zone, 20 * milliseconds)


def evaluate(inputs):
    air, fuel = inputs["primary_air"], inputs["primary_fuel"]
    flow = stream(inputs, air, fuel)
    flow.TPY = stirred(flow, inputs["flame_time"])
    flow.TPY = advance(ct.IdealGasConstPressureReactor(flow.phase, clone=False), inputs["primary_time"])
    primary_temperature = flow.T
    flow += stream(inputs, 1 - air, 1 - fuel)
    flow.TPY = advance(ct.IdealGasConstPressureReactor(flow.phase, clone=False), inputs["burnout_time"])
    ppm = {name: 1e6 * flow.phase[name].X[0] for name in ("NO", "CO")}
    return ppm | {"exit_temperature": flow.T, "primary_temperature": primary_temperature}
