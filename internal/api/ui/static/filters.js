// The filters' form, and a chip for each filter in force.
import { enumValues } from './completion.js';
import { clip, fill, h } from './dom.js';
import { actions, filterLabels, go, noFilters, param } from './route.js';
import { button, dialog, field, form, iconButton } from './widgets.js';

// The search box shows search. q comes only from older links.
const formFilters = Object.keys(filterLabels).filter((name) => name !== 'search' && name !== 'q');

function control(name) {
  if (enumValues[name]) {
    return h('select', { name }, h('option', { value: '' }, 'Any'),
      enumValues[name].map((value) => h('option', { value, selected: value === param(name).toUpperCase() }, value[0] + value.slice(1).toLowerCase())));
  }
  const input = h('input', { name, autocomplete: 'off', spellcheck: 'false' });
  input.value = param(name);
  if (name === 'action') {
    Object.assign(input, { value: actions().join(', '), placeholder: 'One or more, with commas', autofocus: true });
    input.setAttribute('list', 'known-actions');
  }
  return input;
}

export function editFilters(knownActions) {
  const apply = (data) => {
    element.close();
    const changes = Object.fromEntries(formFilters.map((name) => [name, data.get(name).trim()]));
    go({ ...changes, action: changes.action.split(',').map((action) => action.trim()) });
  };
  const element = dialog('Filters', form(apply,
    h('div.fields.filter-fields', formFilters.map((name) => field(filterLabels[name], control(name)))),
    h('datalist', { id: 'known-actions' }, knownActions.map((value) => h('option', { value }))),
    h('footer', button(() => element.close(), 'Cancel'), h('button.primary', 'Apply'))));
}

export function chips() {
  const chip = (name, value, rest) => h('li', h('span.muted', filterLabels[name]), h('bdi', clip(value, 60)),
    iconButton('close', `Remove the filter ${filterLabels[name]} ${clip(value, 60)}`, () => remove({ [name]: rest })));
  const element = h('ul.chips', { 'aria-label': 'Filters in force' });
  const remove = (changes) => {
    go(changes);
    (element.querySelector('button') ?? document.querySelector('main')).focus({ preventScroll: true });
  };

  function update() {
    const items = Object.keys(filterLabels).filter((name) => name !== 'search' && param(name)).flatMap((name) => (name === 'action'
      ? actions().map((action) => chip(name, action, actions().filter((other) => other !== action)))
      : chip(name, param(name), '')));
    fill(element, items, items.length > 0 && h('li.clear', h('button.bare', { onclick: () => remove(noFilters) }, 'Clear all')));
  }
  return { element, update };
}
