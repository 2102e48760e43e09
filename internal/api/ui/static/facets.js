// The most frequent actors, actions and addresses of the matching events. Each can be included or excluded.
import { get } from './api.js';
import { clip, h } from './dom.js';
import { go, param, query } from './route.js';
import { term, withTerm } from './terms.js';
import { button, count, iconButton, note, reloadable } from './widgets.js';

const kinds = [['actors', 'Actors', 'actor'], ['actions', 'Actions', 'action'], ['addresses', 'Addresses', 'ip']];

const narrow = (added) => go({ search: withTerm(param('search'), added), event: '' });

/** known is the page's completions, which learn the frequent values. */
export function facets(pageSignal, known) {
  const body = h('div.facet-lists');
  // Only a wide window has room for the lists beside the events.
  const element = h('details.card.facets', { open: matchMedia('(min-width: 1100px)').matches }, h('summary', 'Most frequent'), body);

  function entry(field, { value, displayName, count: events }, most) {
    known.remember(field, value, displayName);
    const name = value === 'ANONYMISED' && field === 'actor' ? 'Erased people' : displayName;
    const label = clip(name || value, 120);
    const item = h('li',
      h('button.bare.include', { title: 'Only ' + label, 'aria-label': `Only ${label}, ${count(events, 'event')}`, onclick: () => narrow(term(field, value)) },
        h(name ? 'bdi' : 'bdi.mono', label), h('span.muted.number', events.toLocaleString('en-GB'))),
      iconButton('minus', 'Exclude ' + label, () => narrow('-' + term(field, value))));
    item.style.setProperty('--share', `${(100 * events) / most}%`);
    return item;
  }

  function draw(found) {
    if (!found.events) return null;
    return [
      !found.complete && h('p.muted.coverage', `Among the newest ${count(found.events, 'event')} only.`),
      kinds.map(([kind, title, field]) => found[kind].length > 0 &&
        h('section', { 'aria-label': title }, h('h2', title), h('ol', found[kind].map((one) => entry(field, one, found[kind][0].count))))),
    ];
  }

  const failed = (error) => note('warning', 'These figures are missing: ', error.message, ' ', button(() => refresh(), 'Load again'));
  const refresh = reloadable(body, pageSignal, (signal) => get('audit-events/facets', query(), signal).then(draw), failed);
  return { element, refresh };
}
