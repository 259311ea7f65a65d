import { quoteName } from '../../common/quote.js';
import type { Edit } from '../edits.js';
import { isWord, nameOf, type Token } from './tokens.js';

/** Rewrites what DuckDB's parser rejects: backticks, and the LEFT of LEFT SEMI JOIN and LEFT ANTI JOIN. */
export function respell(code: readonly Token[]): Edit[] {
  return code.flatMap((token, i) => {
    const isLeft = isWord(token, 'LEFT') && isWord(code[i + 1], 'SEMI', 'ANTI') && isWord(code[i + 2], 'JOIN');
    if (!isLeft && token.kind !== 'backticked') return [];
    const { length } = token.text;
    return [{ start: token.start, length, text: isLeft ? ' '.repeat(length) : quoteName(nameOf(token)) }];
  });
}
