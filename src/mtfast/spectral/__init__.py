"""From samples to Fourier coefficients, in one pass over the record. `cascade.compute_store` is the entry.

The stages, in order:

plan            which samples count, the grid of levels and windows, and the bands; it reads no sample
conditioning    first differences, with gaps bridged, any periodic interference notched, and spikes and steps repaired
cascade         the pass: each level is the one above decimated by 4
transform       detrend, taper, FFT, instrument response, rotation to geographic axes
store           the coefficients, and how usable each window is
lines           a search for periodic interference; if it finds any, the pass is run again with a `notch`
clocks          a search for drifts and jumps; if it finds any, the pass is run again with `retiming`
tides           the ocean tides and Sq, subtracted from the coefficients

What they draw on: `schemes` and `tapers` (tables of bands and window shapes), `gap_grades`
(what a gap costs a window), `steps` (the signal under a repaired step), `resampling` (samples off the grid),
`thinning` (a few samples, which show clipping), `buffers` (arrays that spill to disk),
`combs` (which lines have one source), `lags` (a clock's lag in each stretch) and `clock_notes` (what the user is told).

A correction of the samples belongs in `Conditioner.read`, and one of their times in `retiming`. All that is
done to a chunk while it is in the cache is in `cascade._Cascade.process_chunk`.
"""
