// The overview of the matching events: their total and the histogram.
import { get } from './api.js';
import { h } from './dom.js';
import { histogram } from './histogram.js';
import { zoomOut } from './range.js';
import { param, query } from './route.js';
import { button, count, note, reloadable } from './widgets.js';

const widths = {
  '1s': 'a second', '10s': '10 seconds', '1m': 'a minute', '5m': '5 minutes', '15m': '15 minutes',
  '1h': 'an hour', '6h': '6 hours', '1d': 'a day', '1w': 'a week', '1mo': 'a month', '1y': 'a year',
};

export function overview(pageSignal) {
  const element = h('section.card.overview', { 'aria-label': 'Overview' });
  let known = [];

  function draw({ total, interval, buckets, actions }) {
    known = actions.map((entry) => entry.action);
    return h('div.chart',
      h('header', h('h2.total', count(total, 'event')), total > 0 && h('span.muted', 'Each bar is ' + widths[interval]),
        (param('from') || param('to')) && h('button.bare', { onclick: zoomOut }, 'Zoom out')),
      total > 0 && histogram(buckets));
  }

  const failed = (error) => note('warning', 'The events could not be counted: ', error.message, ' ', button(() => refresh(), 'Count again'));
  const refresh = reloadable(element, pageSignal, (signal) => get('audit-events/counts', query(), signal).then(draw), failed);
  return { element, refresh, knownActions: () => known };
}
