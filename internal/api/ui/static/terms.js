// Writes and splits the text of a search. The server parses it; docs/search.md gives the grammar.

// A token is a parenthesis, or a term with any quoted part. The closing quote may not be typed yet.
const token = /[()]|(?:"(?:\\.|[^"\\])*"?|[^\s()"])+/gsu;

const plainWord = /^[\p{L}\p{N}][\p{L}\p{N}_.@-]*$/u;
// Unquoted, a value of ip that is no address would be a mistake.
const plainAddress = /^((25[0-5]|(2[0-4]|1\d|[1-9])?\d)(\.(?!$)|$)){4}$/;

/** The term for a value that stands only for itself, whatever characters it has. */
export function term(field, value) {
  const isPlain = (field === 'ip' ? plainAddress : plainWord).test(value);
  return `${field}:${isPlain ? value : `"${value.replace(/["\\]/g, '\\$&')}"`}`;
}

/** Narrows a search by a term. OR binds more tightly than a space, so the term applies to every alternative. */
export function withTerm(search, added) {
  const tokens = search.match(token) ?? [];
  const isRequired = tokens.includes(added) && !tokens.includes('OR') && !tokens.includes('(');
  return isRequired ? search : `${search} ${added}`.trim();
}

/** The term at the caret, as {start, end}, without a leading minus. Between terms, start equals end. */
export function termAt(search, caret) {
  for (const { 0: text, index } of search.matchAll(token)) {
    if (index < caret && caret <= index + text.length && text !== '(' && text !== ')') {
      return { start: index + Number(text[0] === '-'), end: index + text.length };
    }
  }
  return { start: caret, end: caret };
}
