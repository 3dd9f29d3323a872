# Flat ΛCDM, from DESI's BAO and the Union3 supernovae.
#   cobaya-install bao.desi_dr2 sn.union3 --packages-path FOLDER
#   COBAYA_PACKAGES_PATH=FOLDER layg run examples/desi_*.yaml --store chains/desi_store
theory:
  camb:

likelihood:
  bao.desi_dr2:
  sn.union3:

params:
  omegam:
    prior: {min: 0.01, max: 0.99}
    ref: 0.31
    proposal: 0.01
    latex: \Omega_\mathrm{m}
    drop: true
  # BAO measure distances only in units of the sound horizon, so this product sets their scale.
  # CAMB never sees it, and it is fast.
  hrd:
    prior: {min: 10, max: 1000}
    ref: 101
    proposal: 1
    latex: h r_\mathrm{d} / \mathrm{Mpc}
    drop: true
  rdrag:
    value: "lambda hrd: hrd / 0.68"
    derived: false
  # Any H0 and baryon density give the same result. One neutrino of 0.06 eV adds 0.000645.
  H0: 68
  ombh2: 0.0222
  mnu: 0.06
  omch2:
    value: "lambda omegam: 0.68**2 * omegam - 0.0222 - 0.000645"
    derived: false

sampler:
  mcmc:

output: chains/desi_union3_lcdm
