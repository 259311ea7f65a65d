import fs from 'node:fs/promises';
import path from 'node:path';
import { isS3 } from './uri.js';

/** A location with its symbolic links resolved, as far as it exists. Two names for one place then compare as equal. */
export async function realUri(uri: string): Promise<string> {
  if (isS3(uri) || path.dirname(uri) === uri) return uri;
  return fs.realpath(uri).catch(() => realEntry(uri));
}

/** Like `realUri`, but if the location is itself a link, this is where the link lies, and not what it points to. */
export async function realEntry(uri: string): Promise<string> {
  return isS3(uri) ? uri : path.join(await realUri(path.dirname(uri)), path.basename(uri));
}
