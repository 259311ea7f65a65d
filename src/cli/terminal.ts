import { ERASE_TO_END, printableLines } from '../common/printable.js';

/** Writes a result. It fails if stdout cannot take it. */
export function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => process.stdout.write(text, (error) => (error ? reject(error) : resolve())));
}

/** Tells the user something. Only results go to stdout. */
export function say(text: string): void {
  process.stderr.write(`${ERASE_TO_END}${printableLines(text)}\n`);
}

/** Like `say`, for what `--quiet` leaves out. */
export function inform({ quiet }: Readonly<{ quiet?: boolean }>, text: string): void {
  if (!quiet) say(text);
}

/** Even `--quiet` leaves these in. */
export function warn(text: string): void {
  say(`warning: ${text}`);
}
