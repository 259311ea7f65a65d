/** Puts `text` in place of `length` characters of a query. */
export type Edit = Readonly<{ start: number; length: number; text: string }>;

export type Respelled = Readonly<{
  text: string;
  /** Turns a byte offset into `text` into one into the user's query. */
  origin(offset: number): number;
}>;

/** An edit that starts inside an earlier one is dropped. */
export function applyEdits(sql: string, edits: readonly Edit[]): Respelled {
  const shifts: { from: number; by: number }[] = [];
  let [text, copied, bytes, by] = ['', 0, 0, 0];
  for (const edit of edits.toSorted((a, b) => a.start - b.start)) {
    if (edit.start < copied) continue;
    const piece = sql.slice(copied, edit.start) + edit.text;
    text += piece;
    bytes += Buffer.byteLength(piece);
    copied = edit.start + edit.length;
    by += edit.length - edit.text.length;
    if (edit.length !== edit.text.length) shifts.push({ from: bytes, by });
  }
  return {
    text: text + sql.slice(copied),
    origin: (offset) => offset + (shifts.findLast(({ from }) => from <= offset)?.by ?? 0),
  };
}
