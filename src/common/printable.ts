const SHORT_ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Spells out the characters with which a user's text could move the cursor, recolour the screen or reverse a line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (char) => SHORT_ESCAPES[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}

export function shorten(text: string, most: number): string {
  const characters = [...text];
  return characters.length > most ? `${characters.slice(0, most - 1).join('')}…` : text;
}

/** Whether stderr is a terminal on which a line can be redrawn. */
export const IS_LIVE = process.stderr.isTTY === true && process.env.TERM !== 'dumb';

/** Goes before whatever is written to stderr, where the cursor may stand at the start of the lines of progress. */
export const ERASE_TO_END = IS_LIVE ? '\u001b[J' : '';

/** The first few of some names: `a, b, c and 4 more`. */
export function someOf(names: readonly string[]): string {
  return `${names.slice(0, 3).join(', ')}${names.length > 3 ? ` and ${names.length - 3} more` : ''}`;
}
