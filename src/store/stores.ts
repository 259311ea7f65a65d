import fs from 'node:fs/promises';
import path from 'node:path';
import pLimit from 'p-limit';
import { partition } from '../common/lists.js';
import { temporaryFolder } from '../common/temporary.js';
import { downloadObject } from './download.js';
import { checkEndpoint } from './endpoint.js';
import { FolderStore } from './folder-store.js';
import type {
  Level,
  LevelOptions,
  ListOptions,
  ObjectInfo,
  ObjectStore,
  PutOptions,
  ReadOptions,
  Requests,
} from './object-store.js';
import { isS3 } from './uri.js';

/** A copy between S3 and a folder passes through this process, and holds some 32 MB while it does. */
const PARALLEL_CROSSINGS = 4;

/** A store that knows how many requests it has made. */
export interface CountingStore extends ObjectStore {
  /** The requests made since the last call. */
  takeRequests(): Requests;
  /** The bytes read since the last call. */
  takeBytesRead(): number;
}

/** Sends each URI to S3 or to the file system. The AWS SDK is loaded on the first `s3://` URI. */
export class Stores implements CountingStore {
  private readonly requests: Requests = { puts: 0, gets: 0 };
  private readonly folder = new FolderStore(this.requests);
  private readonly crossings = pLimit(PARALLEL_CROSSINGS);
  private bytesRead = 0;
  private s3?: Promise<ObjectStore>;

  constructor(readonly endpoint?: string) {
    checkEndpoint(endpoint);
  }

  takeRequests(): Requests {
    const taken = { ...this.requests };
    Object.assign(this.requests, { puts: 0, gets: 0 });
    return taken;
  }

  takeBytesRead(): number {
    const taken = this.bytesRead;
    this.bytesRead = 0;
    return taken;
  }

  async head(uri: string): Promise<ObjectInfo | undefined> {
    return (await this.for(uri)).head(uri);
  }

  async list(folder: string, options?: ListOptions): Promise<ObjectInfo[]> {
    return (await this.for(folder)).list(folder, options);
  }

  async listLevel(folder: string, options?: LevelOptions): Promise<Level> {
    return (await this.for(folder)).listLevel(folder, options);
  }

  async read(uri: string, options?: ReadOptions): Promise<Buffer> {
    const body = await (await this.for(uri)).read(uri, options);
    this.bytesRead += body.length;
    return body;
  }

  async write(uri: string, body: Buffer): Promise<void> {
    return (await this.for(uri)).write(uri, body);
  }

  async create(uri: string, body: Buffer, options?: Readonly<{ isStrict?: boolean }>): Promise<boolean> {
    return (await this.for(uri)).create(uri, body, options);
  }

  async upload(uri: string, files: readonly string[], options?: PutOptions): Promise<string> {
    return (await this.for(uri)).upload(uri, files, options);
  }

  async copy(from: ObjectInfo, to: string, options?: PutOptions): Promise<void> {
    if (isS3(from.uri) === isS3(to)) return (await this.for(to)).copy(from, to, options);
    await this.crossings(async () => {
      await (isS3(to) ? this.upload(to, [from.uri], options) : this.copyToFolder(from, to, options));
    });
  }

  async delete(uris: readonly string[], top?: string): Promise<void> {
    for (const group of partition(uris, isS3)) {
      if (group[0] !== undefined) await (await this.for(group[0])).delete(group, top);
    }
  }

  async deleteFolder(folder: string): Promise<void> {
    return (await this.for(folder)).deleteFolder(folder);
  }

  async checkWritable(uri: string): Promise<void> {
    return (await this.for(uri)).checkWritable?.(uri);
  }

  private async copyToFolder(from: ObjectInfo, to: string, options?: PutOptions): Promise<void> {
    const folder = await temporaryFolder();
    try {
      const file = path.join(folder, 'copy');
      await downloadObject(this, { uri: from.uri, size: from.size }, file);
      await this.upload(to, [file], options);
    } finally {
      await fs.rm(folder, { recursive: true, force: true });
    }
  }

  private for(uri: string): ObjectStore | Promise<ObjectStore> {
    if (!isS3(uri)) return this.folder;
    this.s3 ??= Promise.all([import('./s3-store.js'), import('./s3-client.js')]).then(
      async ([{ S3Store }, { s3Server }]) => new S3Store(await s3Server(this.endpoint), this.requests),
    );
    return this.s3;
  }
}
