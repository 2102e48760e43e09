// Times are shown in UTC, or in the browser's zone if the user prefers.
import { h } from './dom.js';
import { preferences } from './storage.js';

export const minute = 60_000;
export const hour = 60 * minute;
export const day = 24 * hour;

export const isLocal = () => preferences.get('zone') === 'local';

export const zoneName = () => (isLocal() ? Intl.DateTimeFormat().resolvedOptions().timeZone : 'UTC');

/** Reads a time as the API does, in milliseconds; NaN if there is none. bareDate is added to a date without a clock. */
export function parseTime(text, bareDate = 0) {
  const parts = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[-+ ]\d\d:\d\d)?)?$/.exec(text);
  if (!parts) return NaN;
  const [, date, clock, zone = 'Z'] = parts;
  return clock ? Date.parse(`${date}T${clock}${zone.replace(' ', '+')}`) : Date.parse(date) + bareDate;
}

export const iso = (time) => new Date(time).toISOString().replace('.000Z', 'Z');

/** The wall clock in the chosen zone, as a datetime-local input holds it. */
export function toInput(time) {
  if (Number.isNaN(time)) return '';
  const offset = isLocal() ? new Date(time).getTimezoneOffset() * minute : 0;
  return new Date(time - offset).toISOString().slice(0, 19);
}

export const fromInput = (text) => text && iso(Date.parse(isLocal() ? text : text + 'Z'));

export const timeInput = (name) => h('input', { name, type: 'datetime-local', step: 1, max: '8999-12-31T23:59:59' });

const months = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];

/** A time's parts as text: {year, date, clock}. */
export function partsOf(time) {
  const [year, month, date, clock] = toInput(time).split(/[-T]/);
  return { year, date: `${Number(date)} ${months[month - 1]}`, clock };
}

/** Leaves out seconds and a clock that are zero. */
export function brief(time) {
  const { year, date, clock } = partsOf(time);
  return `${date} ${year}` + (clock === '00:00:00' ? '' : ' ' + clock.replace(/:00$/, ''));
}

/** A range, whose end is exclusive. Whole days are named by the first and the last, as people do. */
export function period(from, to) {
  const [start, end] = [partsOf(from), partsOf(to)];
  if (start.clock === '00:00:00' && end.clock === '00:00:00') {
    const last = partsOf(to - 1);
    return [...new Set([`${start.date} ${start.year}`, `${last.date} ${last.year}`])].join(' – ');
  }
  const sameDay = start.date === end.date && start.year === end.year;
  const clock = (parts) => parts.clock.replace(/:00$/, '');
  return `${start.date} ${start.year} ${clock(start)} – ${sameDay ? '' : `${end.date} ${end.year} `}${clock(end)}`;
}

/** An event's time to the second, or with every digit and the zone. */
export function stamp(text, { exact = false } = {}) {
  const { year, date, clock } = partsOf(Date.parse(text));
  const rest = exact ? `${/\.\d+/.exec(text)?.[0] ?? ''} ${zoneName()}` : '';
  return h('time', { datetime: text, title: text }, h('span.muted', `${date} ${year}`), ' ', clock + rest);
}

export const monthName = (month) => new Date(month + '-01').toLocaleDateString('en-GB', { month: 'long', year: 'numeric', timeZone: 'UTC' });
