"""The accessor's methods that measure a beam."""

from __future__ import annotations

import xarray as xr

from jmgtlab.results.accessor.runs import RunAccess
from jmgtlab.results.layout import field_of, is_thermal, other_dims


class MeasureAccess(RunAccess):
    def focus(self, name: str | xr.DataArray = "u_max") -> xr.Dataset:
        """Find a field's focus, and measure its −6 dB sizes.

        Parameters
        ----------
        name : str or xarray.DataArray, optional
            The field, by default "u_max". "harmonics" means the first harmonic. For a name, the beam's focus is sought.
            For an array, such as a masked field, the focus is wherever that array is largest.

        Returns
        -------
        xarray.Dataset
            The `peak`, in the field's unit, and its place `x`, `y` and `z` in metres. The focal zone, where the field
            is at least half of that peak, has a `length` along the beam and a `width` and `height` across it, also in
            metres. A size is NaN if the zone reaches the boundary or a mask.

        Examples
        --------
        >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
        >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
        >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics))
        >>> round(float(ds.jmgt.focus("steady_max").peak) / 1e6, 2)
        0.1
        """
        from jmgtlab.results.acoustics.beam import find_focus

        field = field_of(self._dataset, name)
        field = field.isel(harmonic=0, drop=True) if "harmonic" in field.dims else field
        search = isinstance(name, str) and not is_thermal(self._dataset)
        return self._each_mesh(lambda run, part: find_focus(run._mesh, part, search), field, other_dims(field))

    def intensity(self) -> xr.DataArray:
        """Return the mean intensity p²/(ρc) at each node.

        The mean is over a tone's last period, or over a pulse's own duration at each node. It assumes a locally plane,
        travelling wave, and so is too high in a standing wave.

        Returns
        -------
        xarray.DataArray
            The intensity in W/m², over (cell, node) on a mesh, and over (x, y, z) on a grid.

        Examples
        --------
        >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
        >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
        >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics))
        >>> round(float(ds.jmgt.intensity().mean()) / 1e4, 2)  # in W/cm²
        0.33
        """
        from jmgtlab.results.acoustics import measures

        return self._each_run(lambda run: measures.intensity(run._dataset, run.case))

    def mechanical_index(self) -> xr.DataArray:
        """Return the mechanical index at each node.

        It is the peak negative pressure in MPa, divided by the square root of the source's frequency in MHz. It leaves
        out the ripples from switching a tone on. It is not derated, which means that no standard tissue loss is taken
        off. If there are several frequencies, it takes the lowest.

        Returns
        -------
        xarray.DataArray
            The index, which has no unit, over (cell, node) on a mesh, and over (x, y, z) on a grid.

        Raises
        ------
        ResultError
            If the case has no frequency.

        Examples
        --------
        >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
        >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
        >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics))
        >>> round(float(ds.jmgt.mechanical_index().max()), 2)
        0.1
        """
        from jmgtlab.results.acoustics import measures

        def index_of(run: RunAccess) -> xr.DataArray:
            return measures.mechanical_index(field_of(run._dataset, measures.peak_fields(run._dataset)[1]), run.case)

        index = self._each_run(index_of).rename("mechanical_index").drop_attrs(deep=False)
        return index.assign_attrs(
            units="1",
            long_name="mechanical index",
            assumptions="From the computed pressure, without the 0.3 dB/cm/MHz derating of the regulatory index. "
            "Of several frequencies it takes the lowest, and so errs high.",
        )

    def summary(
        self,
        *,
        duty_cycle: float | str | None = None,
        repetition: float | str | None = None,
        pulse_length: float | str | None = None,
        trains: object = None,
    ) -> xr.Dataset:
        """Measure the beam: its focus, peak pressures, mechanical index, intensities and power.

        I_SPPA is the peak intensity averaged over a pulse, and I_SPTA is averaged over the pauses too. The attribute
        `assumptions` says how the measures are taken. I_SPTA needs a `duty_cycle`, or the rate of `repetition` with a
        `pulse_length`.

        Parameters
        ----------
        duty_cycle : float or str, optional
            The share of the time in which the source sounds, such as "10 %". It needs none of the other arguments. By
            default a tone is always on, and a pulse comes once in a run.
        repetition : float or str, optional
            The rate of the pulses in Hz, or their interval with its unit. A tone needs a `duty_cycle` or a
            `pulse_length` beside it.
        pulse_length : float or str, optional
            The length of each pulse, in seconds. By default a burst keeps its own length.
        trains : dict or list of dict, optional
            Groups of those pulses that repeat, listed from the shortest to the longest. Each group states two of
            `length`, `repetition` and `duty_cycle`. By default there are none.

        Returns
        -------
        xarray.Dataset
            `peak_positive` and `peak_negative` in Pa, the focus and its sizes in metres, `mechanical_index` and
            `derated_mechanical_index`, `I_SPPA` and `I_SPTA` in W/m², and `power` in W (W/m in a plane, W/m² on a
            line). Names that start with `largest_` hold the largest values anywhere. For a result of `heat` it holds
            the hottest place, the dose and the lesion.

        Raises
        ------
        ResultError
            If the timing is incomplete, or contradicts itself.

        Warns
        -----
        ResolutionWarning
            If the run ended too soon for these measures.

        Examples
        --------
        >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
        >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
        >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics))
        >>> summary = ds.jmgt.summary(duty_cycle="10 %")
        >>> round(float(summary.peak_positive) / 1e6, 2), round(float(summary.I_SPTA / summary.I_SPPA), 2)
        (0.1, 0.1)
        """
        from jmgtlab.results import thermal_measures
        from jmgtlab.results.acoustics import measures

        if is_thermal(self._dataset):
            return thermal_measures.summary(self._dataset, self._mesh)

        def summary_of(run: RunAccess) -> xr.Dataset:
            return measures.summary(run._dataset, run._mesh, run.case, duty_cycle, repetition, pulse_length, trains)

        return self._each_run_with_doubts(summary_of)

    def peaks_by_region(
        self,
        *,
        duty_cycle: float | str | None = None,
        repetition: float | str | None = None,
        pulse_length: float | str | None = None,
        trains: object = None,
    ) -> xr.Dataset:
        """Return the largest pressures, mechanical index and intensities in each region.

        Parameters
        ----------
        duty_cycle, repetition, pulse_length : float or str, optional
            The timing of the pulses, as for `summary`: a share, a rate in Hz and a length in seconds. By default a tone
            is always on.
        trains : dict or list of dict, optional
            Groups of those pulses that repeat, as for `summary`. By default there are none.

        Returns
        -------
        xarray.Dataset
            `peak_positive` and `peak_negative` in Pa, `mechanical_index`, and `I_SPPA` and `I_SPTA` in W/m², over
            `region`, where 0 is the medium. For a result of `heat` it holds `temperature_max` in °C and `cem43` in
            minutes.

        Warns
        -----
        ResolutionWarning
            If the run ended too soon for these measures.

        Examples
        --------
        >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
        >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
        >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics))
        >>> round(float(ds.jmgt.peaks_by_region().mechanical_index.sel(region=0)), 2)
        0.1
        """
        from jmgtlab.results import thermal_measures
        from jmgtlab.results.acoustics import measures, timing

        if is_thermal(self._dataset):
            return thermal_measures.peaks_by_region(self._dataset, self._mesh, self.case)

        def peaks_of(run: RunAccess) -> xr.Dataset:
            stated = timing.read_timing(run.case, duty_cycle, repetition, pulse_length, trains)
            return measures.peaks_by_region(run._dataset, run._mesh, run.case, stated)

        return self._each_run_with_doubts(peaks_of)

    def transcranial(
        self,
        heated: xr.Dataset | None = None,
        *,
        brain: object = None,
        bone: object = None,
        target: object = None,
        aperture: object = None,
        duty_cycle: object = None,
        repetition: object = None,
        pulse_length: object = None,
        trains: object = None,
    ) -> xr.Dataset:
        """Return the safety figures that a transcranial study reports.

        They are for research, not for treatment planning.

        Parameters
        ----------
        heated : xarray.Dataset, optional
            This run's result of `heat`, which adds each region's temperature and dose. By default they are left out.
        brain : int or str or list, optional
            The brain's regions, by number or by tissue. By default they are those with the tissue "brain", or else the
            brain is the cavity behind the bone.
        bone : int or str or list, optional
            The skull's regions, by number or by tissue. By default they are the regions that come from a CT image, and
            those whose tissue is a bone. Whatever is faster than 2000 m/s counts as bone too.
        target : list of float or str, optional
            The point that the focus should hit, in metres. By default it is where the sources aim.
        aperture : float or str, optional
            The equivalent diameter of the aperture, in metres. By default it is the diameter of a disc with the
            sources' area, counting only what is within 12 dB of their loudest part.
        duty_cycle, repetition, pulse_length : float or str, optional
            The timing of the pulses, as for `summary`: a share, a rate in Hz and a length in seconds. By default a tone
            is always on.
        trains : dict or list of dict, optional
            Groups of those pulses that repeat, as for `summary`. By default there are none.

        Returns
        -------
        xarray.Dataset
            The variables of `peaks_by_region`, with `transcranial_mechanical_index` (MI_tc), `cranial_thermal_index`
            (TIC), `mean_power` in W and the −6 dB `focal_volume` in m³. `equivalent_diameter`, `focus_x` and so on, and
            the focus's `target_distance` are in metres. TIC is NaN in a plane or on a line.

        Raises
        ------
        ResultError
            If the result holds no bone or no brain, or if `heated` comes from another case.

        Warns
        -----
        ResolutionWarning
            If the run ended too soon for these measures, or the lab is unsure which cavity is the brain.

        Examples
        --------
        >>> ds = jl.open("through_the_skull.nc")  # doctest: +SKIP
        >>> hot = jl.heat(ds, on="30 s", duty_cycle="10 %")  # doctest: +SKIP
        >>> print(ds.jmgt.transcranial(hot, duty_cycle="10 %").jmgt)  # doctest: +SKIP
        """
        from jmgtlab.results.acoustics import timing
        from jmgtlab.results.transcranial import safety

        def report_of(run: RunAccess) -> xr.Dataset:
            stated = timing.read_timing(run.case, duty_cycle, repetition, pulse_length, trains)
            return safety.report(run._dataset, run._mesh, run.case, stated, heated, brain, bone, target, aperture)

        return self._each_run_with_doubts(report_of)
