// The calibration in force, and each sensor's newest reading.

import { linkTo } from "./api.js";
import { byId, h, show } from "./dom.js";
import { RAMP_SIGNS, counted, kindOf, percent, seconds, sign, span, whole } from "./format.js";
import { currentForecast } from "./outlook.js";

export function showCalibration(site) {
  const fit = site.calibration;
  const classes = Object.keys(RAMP_SIGNS);
  const origin = site.provisional
    ? [h("strong", {}, "Provisional. "), "These are fixed thresholds, until ten complete days have been fitted."]
    : `Version ${fit.version}${site.pinned ? " (pinned)" : ""}, fitted by the ${fit.method} method on ${counted(fit.days.length, "day")} up to ${fit.as_of}.`;
  const row = (windowS) => {
    const { up, down } = site.thresholds[windowS];
    return h("tr", {}, h("th", {}, seconds(windowS)), classes.map((_, n) => h("td", {}, `+${whole(up[n])} / −${whole(down[n])}`)));
  };
  show(
    byId("calibration"),
    h("h2", {}, "Calibration ", h("small", {}, "where classes begin, W/m²")),
    h("table", {},
      h("tr", {}, h("th", {}, "Over"), classes.map((name) => h("th", {}, h(`span.ramp.${name}`, {}, sign(RAMP_SIGNS[name])), name))),
      site.windows_s.map(row)),
    h("p.quiet", {}, origin),
    ["kept", "failed"].includes(site.nightly?.status) && h("p.error", {}, `⚠ Last night: ${site.nightly.message}.`),
  );
}

export function showSensors(data, where) {
  const faults = new Map();
  for (const alert of data.alerts) {
    for (const fault of alert.faults) if (!fault.end) faults.set(fault.sensor, kindOf(data, alert).title);
  }
  for (const id of data.site.drift?.drifting ?? []) {
    const change = data.site.drift.sensor_change[id];
    if (!faults.has(id)) faults.set(id, `Reads ${percent(Math.abs(change))} ${change < 0 ? "low" : "high"}`);
  }
  const tile = (sensor, n) => {
    const { id } = sensor;
    const chance = currentForecast(sensor, data)?.probability;
    const [time, ghi] = data.newest[n];
    const old = time == null || data.now - time > data.stale_after;
    const problem = faults.get(id) ?? (old && (time == null ? "No reading" : `${span(data.now - time)} old`));
    return h(
      `a.sensor${faults.has(id) ? ".faulty" : old ? ".old" : ""}`,
      { href: linkTo({ ...where, sensor: id }), "aria-current": id === data.sensor && "true", "data-key": id, title: id },
      h("bdi", {}, id),
      h("b", {}, old ? "–" : whole(ghi)),
      problem && h("small", {}, faults.has(id) && sign("⚠"), problem),
      !old && chance != null && h("small.chance", {}, `${percent(chance)} ramp chance`),
    );
  };
  show(byId("sensors"), h("h2", {}, "Sensors ", h("small", {}, "now, W/m²")), h("div.tiles", {}, data.site.sensors.map(tile)));
}
