import { randomBytes } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import fs from 'node:fs/promises';
import path from 'node:path';
import { QueryError, systemCode } from '../common/errors.js';
import { MB } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import { readFully, readInChunks } from './local-files.js';
import {
  type Level,
  type LevelOptions,
  type ListOptions,
  ObjectChangedError,
  ObjectExistsError,
  type ObjectInfo,
  ObjectMissingError,
  type ObjectStore,
  type PutOptions,
  type ReadOptions,
  type Requests,
} from './object-store.js';
import { foldersAbove, foldersBetween } from './uri.js';

const isAbsent = (error: unknown) => ['ENOENT', 'ENOTDIR'].includes(systemCode(error) ?? '');
const etagOf = (stats: BigIntStats) => `${stats.size}-${stats.mtimeNs}`;
const infoOf = (uri: string, stats: BigIntStats): ObjectInfo => ({
  uri,
  size: Number(stats.size),
  etag: etagOf(stats),
});

/** A draft is named after its file, within the 255 bytes that a name may have. */
const DRAFT_NAME_CHARACTERS = 56;

/** Objects as files. Each is written under a hidden name and then renamed, so that no reader sees a part of one. */
export class FolderStore implements ObjectStore {
  constructor(private readonly requests: Requests) {}

  async head(uri: string): Promise<ObjectInfo | undefined> {
    this.requests.gets++;
    const stats = await statIfPresent(uri);
    return stats?.isFile() ? infoOf(uri, stats) : undefined;
  }

  async list(folder: string, { keepsLinks, limit, after = '' }: ListOptions = {}): Promise<ObjectInfo[]> {
    this.requests.puts++;
    const found: ObjectInfo[] = [];
    // Links are followed, so `above` holds the folders on the way here: a link to one of them would never end.
    const visit = async (uri: string, above: readonly bigint[]): Promise<void> => {
      if (found.length >= (limit ?? Infinity)) return;
      const stats = await statIfPresent(uri, keepsLinks && above.length > 0 ? fs.lstat : fs.stat);
      if (stats?.isFile() && above.length > 0) found.push(infoOf(uri, stats));
      if (stats?.isSymbolicLink()) found.push({ ...infoOf(uri, stats), isLink: true });
      if (!stats?.isDirectory() || above.includes(stats.ino)) return;
      const names = (await namesIn(uri)).filter((name) => above.length > 0 || name >= after.slice(0, name.length));
      await mapParallel(names.sort(), limit === undefined ? 16 : 1, (name) =>
        visit(path.join(uri, name), [...above, stats.ino]),
      );
    };
    await visit(folder, []);
    return found;
  }

  async listLevel(folder: string, { prefix = '', limit }: LevelOptions = {}): Promise<Level> {
    this.requests.puts++;
    const names = (await namesIn(folder)).filter((name) => name.startsWith(prefix)).sort();
    const uris = names.slice(0, limit).map((name) => path.join(folder, name));
    const entries = await mapParallel(uris, 16, async (uri) => ({ uri, stats: await statIfPresent(uri) }));
    return {
      files: entries.flatMap(({ uri, stats }) => (stats?.isFile() ? [infoOf(uri, stats)] : [])),
      folders: entries.flatMap(({ uri, stats }) => (stats?.isDirectory() ? [uri] : [])),
    };
  }

  async read(uri: string, { range, etag, into }: ReadOptions = {}): Promise<Buffer> {
    this.requests.gets++;
    const file = await fs.open(uri).catch((error: unknown) => {
      if (isAbsent(error)) throw new ObjectMissingError(uri);
      return explain(error, uri);
    });
    try {
      const body = range ? await readFully(file, range, into) : await file.readFile();
      const changed = Boolean(etag) && etagOf(await file.stat({ bigint: true })) !== etag;
      if (changed || (range && body.length !== range.length)) throw new ObjectChangedError(uri);
      return body;
    } finally {
      await file.close();
    }
  }

  async write(uri: string, body: Buffer): Promise<void> {
    await this.publish(uri, (draft) => fs.writeFile(draft, body));
  }

  async create(uri: string, body: Buffer): Promise<boolean> {
    try {
      await this.publish(uri, (draft) => fs.writeFile(draft, body), { isExclusive: true });
      return true;
    } catch (error) {
      if (error instanceof ObjectExistsError) return false;
      throw error;
    }
  }

  async upload(uri: string, [first, ...rest]: readonly string[], options?: PutOptions): Promise<string> {
    let etag = '';
    const fill = async (draft: string) => {
      if (first !== undefined) await fs.rename(first, draft).catch(() => fs.copyFile(first, draft));
      const target = await fs.open(draft, 'a');
      try {
        for await (const chunk of readInChunks(rest, 2 * MB, { reuse: true })) await target.appendFile(chunk);
        etag = etagOf(await target.stat({ bigint: true }));
      } finally {
        await target.close();
      }
    };
    await this.publish(uri, fill, options);
    return etag;
  }

  async copy(from: ObjectInfo, to: string, options?: PutOptions): Promise<void> {
    await this.publish(to, (draft) => linkOrCopy(from.uri, draft), options);
  }

  async delete(uris: readonly string[], top?: string): Promise<void> {
    await mapParallel(uris, 16, (uri) =>
      fs.unlink(uri).catch((error: unknown) => isAbsent(error) || explain(error, uri)),
    );
    if (top === undefined) return;
    const folders = [...new Set(uris.flatMap((uri) => foldersBetween(top, uri)))];
    // Only an empty folder can be removed this way, so the deepest go first.
    for (const folder of folders.sort((a, b) => b.length - a.length)) await fs.rmdir(folder).catch(() => undefined);
  }

  async deleteFolder(folder: string): Promise<void> {
    await fs.rm(folder, { recursive: true, force: true, maxRetries: 3 });
  }

  async checkWritable(uri: string): Promise<void> {
    for (const folder of foldersAbove(uri)) {
      const code = await fs.access(folder, fs.constants.W_OK).then(() => undefined, systemCode);
      if (code === 'EACCES' || code === 'EROFS' || code === 'EPERM')
        throw new QueryError('NO_ACCESS', `cannot write in ${folder}; change its permissions, or choose another --out`);
      if (code !== 'ENOENT') return;
    }
  }

  private async publish(uri: string, fill: (draft: string) => Promise<void>, options?: PutOptions): Promise<void> {
    this.requests.puts++;
    const [folder, name] = [path.dirname(uri), [...path.basename(uri)].slice(0, DRAFT_NAME_CHARACTERS).join('')];
    const draft = path.join(folder, `.${name}.${randomBytes(8).toString('hex')}.tmp`);
    try {
      // Another process may remove the folder again, having found it empty.
      for (let tries = 3; ; tries--) {
        try {
          await fs.mkdir(folder, { recursive: true });
          await fill(draft);
          break;
        } catch (error) {
          if (systemCode(error) !== 'ENOENT' || tries === 0) explain(error, uri);
        }
      }
      await (options?.isExclusive ? linkOrCopy : fs.rename)(draft, uri).catch((error: unknown) => {
        throw systemCode(error) === 'EEXIST' ? new ObjectExistsError(uri) : error;
      });
    } finally {
      await fs.unlink(draft).catch(() => undefined);
    }
  }
}

/** Fails with EEXIST if `to` exists. Copies where a hard link cannot be made, as between two file systems. */
async function linkOrCopy(from: string, to: string): Promise<void> {
  await fs.link(from, to).catch(() => fs.copyFile(from, to, fs.constants.COPYFILE_EXCL));
}

function statIfPresent(uri: string, stat = fs.stat): Promise<BigIntStats | undefined> {
  return stat(uri, { bigint: true }).catch((error: unknown) => (isAbsent(error) ? undefined : explain(error, uri)));
}

function namesIn(folder: string): Promise<string[]> {
  return fs.readdir(folder).catch((error: unknown) => (isAbsent(error) ? [] : explain(error, folder)));
}

const CAUSES: Readonly<Record<string, string>> = {
  EACCES: 'permission is denied',
  EPERM: 'permission is denied',
  EROFS: 'the file system is read-only',
  ENOTDIR: 'a file stands where a folder is needed',
  EEXIST: 'a file stands where a folder is needed',
  ELOOP: 'its links lead in a circle',
  ENAMETOOLONG: 'the name is too long',
};

function explain(error: unknown, uri: string): never {
  const cause = CAUSES[systemCode(error) ?? ''];
  throw cause ? new QueryError('NO_ACCESS', `cannot use ${uri}: ${cause}`) : error;
}
