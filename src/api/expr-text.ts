import { isWord, nameOf, tokenize } from '../sql/spark/tokens.js';

type Ending = Readonly<{ body: string; alias?: string; direction?: 'ASC' | 'DESC'; nulls?: 'first' | 'last' }>;

/** Takes `AS name`, or a direction such as `DESC NULLS FIRST`, off the end of an expression. */
export function splitEnding(text: string): Ending {
  const code = tokenize(text).filter(({ kind }) => kind !== 'comment');
  const before = (count: number) => text.slice(0, code.at(-count)?.start);
  const last = code.at(-1);
  if (last && code.length > 2 && isWord(code.at(-2), 'AS') && /word|quoted|backticked/.test(last.kind))
    return { body: before(2), alias: nameOf(last) };
  const placing = isWord(code.at(-2), 'NULLS') && isWord(last, 'FIRST', 'LAST') ? 2 : 0;
  const nulls = placing === 0 ? undefined : isWord(last, 'FIRST') ? 'first' : 'last';
  const [owner, word] = [code.at(-2 - placing), code.at(-1 - placing)];
  if (owner && owner.text !== '.' && isWord(word, 'ASC', 'DESC'))
    return { body: before(1 + placing), direction: isWord(word, 'ASC') ? 'ASC' : 'DESC', nulls };
  return nulls && word ? { body: before(2), direction: 'ASC', nulls } : { body: text };
}
