// A site's open and recent alerts.

import { linkTo } from "./api.js";
import { byId, h, show } from "./dom.js";
import { badge, kindOf, span, story } from "./format.js";

export function showAlerts(data, clock, chosen, frozen) {
  const today = clock.iso(data.now).slice(0, 10);
  const link = (alert) =>
    linkTo({ ...chosen, sensor: alert.sensor, window: alert.window_s ?? chosen.window, at: Date.parse(alert.peak ?? alert.start) });

  const open = (alert) => h(
    `article.alert.is-${alert.acknowledged ? "acknowledged" : alert.severity}`,
    { "data-key": alert.id },
    badge(alert.severity),
    h("div", {},
      h("a", { href: link(alert) }, story(alert)),
      h("p.quiet", {},
        `${kindOf(data, alert).title} since ${clock.moment(alert.start, today)}`,
        alert.peak && alert.peak !== alert.start ? `; this, the worst, at ${clock.moment(alert.peak, today)}. ` : ". ",
        alert.acknowledged ? `✓ Acknowledged at ${clock.moment(alert.acknowledged, today)}.` : kindOf(data, alert).advice)),
    h(alert.acknowledged ? "button" : "button.primary",
      { "data-action": "acknowledge", "data-alert": alert.id, "data-undo": alert.acknowledged && "yes" },
      alert.acknowledged ? "Undo" : "Acknowledge"),
  );
  const ended = (alert) => h("li", { "data-key": alert.id }, h("a", { href: link(alert) },
    h("span.when", {},
      badge(alert.severity),
      h("span.quiet", {}, `${clock.moment(alert.start, today).slice(0, -3)}, for ${span(Date.parse(alert.end) - Date.parse(alert.start))}`, alert.acknowledged && " ✓")),
    story(alert)));

  const past = data.alerts.filter((alert) => alert.end);
  show(byId("open-alerts"), data.alerts.filter((alert) => !alert.end).map(open));
  show(
    byId("recent-alerts"),
    h("h2", {}, frozen ? `Alerts of ${data.date}` : "Recent alerts"),
    past.length ? h("ol.history", { tabindex: 0 }, past.map(ended)) : h("p.quiet", {}, frozen ? "None ended on this day." : "None has ended yet."),
  );
}
