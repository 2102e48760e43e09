// What the browser remembers. Where it refuses storage, that lasts until the page is left.

function open(name) {
  const memory = new Map();
  return {
    get(key) {
      try {
        return window[name].getItem('auditpipe.' + key) ?? '';
      } catch {
        return memory.get(key) ?? '';
      }
    },
    set(key, value) {
      try {
        if (value) window[name].setItem('auditpipe.' + key, value);
        else window[name].removeItem('auditpipe.' + key);
      } catch {
        memory.set(key, value);
      }
    },
  };
}

/** Kept for good: never a credential or an event. */
export const preferences = open('localStorage');

/** Kept until the tab closes. */
export const tab = open('sessionStorage');
