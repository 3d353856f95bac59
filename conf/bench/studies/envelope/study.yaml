# Set eight quadrupoles (elegant) so that the beam has a given width at 16 places.
defaults:
  - simulator: elegant
vocs:
  variables:
    Q1:K1: {range: [1, 5], unit: 1/m^2}
    Q2:K1: {range: [-5, -1], unit: 1/m^2}
    Q3:K1: {range: [1, 5], unit: 1/m^2}
    Q4:K1: {range: [-5, -1], unit: 1/m^2}
    Q5:K1: {range: [1, 5], unit: 1/m^2}
    Q6:K1: {range: [-5, -1], unit: 1/m^2}
    Q7:K1: {range: [1, 5], unit: 1/m^2}
    Q8:K1: {range: [-5, -1], unit: 1/m^2}
  objectives: {misfit: MINIMIZE}
  constants:
    place: {file: measured.csv, column: s}           # m
    measured: {file: measured.csv, column: sigma_x}  # mm
formulas:
  misfit: sum((1e3 * interp(place, `envelope/mean_z`, `envelope/sigma_x`) - measured) ** 2)
simulator:
  deck: channel.ele
  beam: {charge: 1e-12, n_particle: 64, mean_kinetic_energy: 50e6, sigma_t: 1e-12, sigma_x: 5e-4, norm_emit_x: 5e-6}
