// Glue, an Iceberg REST catalog, S3 Tables and S3 on one loopback port. Unlike the emulator it pages, applies Glue's
// segments and expressions, checks who is asking, and refuses to list a table bucket's files.
import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { FaultyS3 } from './faulty-s3.js';

export const TABLE_BUCKET = 'arn:aws:s3tables:eu-west-1:111122223333:bucket/lake';
export const SECRET_KEY = 'aws-secret-of-the-test';
export const TOKEN = 'token-of-the-test';
export const CREDENTIAL = 'client:oauth:secret-of-the-test';
export const VENDED = 'vended-secret-of-the-test';
const PAGE = 2;

const sha256 = (text) => createHash('sha256').update(text).digest('hex');
const escaped = (text) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`);

/** The region and the service of a request whose signature is right. */
function signedFor({ method, url, headers, body }) {
  const [, scope, names, signature] =
    /^AWS4-HMAC-SHA256 Credential=test\/(\S+), SignedHeaders=(\S+), Signature=(\w+)$/.exec(headers.authorization) ?? [];
  if (!scope) return undefined;
  const canonical = [
    method,
    url.pathname.split('/').map(escaped).join('/'),
    [...url.searchParams]
      .map((pair) => pair.map(escaped).join('='))
      .sort()
      .join('&'),
    ...names.split(';').map((name) => `${name}:${headers[name]}`),
    '',
    names,
    sha256(body),
  ];
  const text = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, sha256(canonical.join('\n'))].join('\n');
  const wanted = [...scope.split('/'), text].reduce(
    (key, part) => createHmac('sha256', key).update(part).digest(),
    `AWS4${SECRET_KEY}`,
  );
  return wanted.toString('hex') === signature ? scope.split('/').slice(1, 3).join(' ') : undefined;
}

function paged(items, token, listKey, tokenKey) {
  const end = Number(token ?? 0) + PAGE;
  return [200, { [listKey]: items.slice(end - PAGE, end), [tokenKey]: end < items.length ? String(end) : undefined }];
}

const glueError = (__type) => [400, { __type, message: __type }];
const restError = (status, message) => [status, { error: { message } }];

export class FakeCatalogs {
  s3 = new FaultyS3();
  /** By `database.name`: Glue's tables, with their `partitions`. */
  glue = new Map();
  /** By `namespace.name`: the `IcebergTable`s of the REST catalogs. */
  rest = new Map();
  /** What each catalog request asked for. */
  seen = [];
  /** The access tokens that OAuth has given. Only the last is good, and only for `tokenUses` requests. */
  issued = [];
  tokenUses = Infinity;
  /** Statuses with which the next REST requests fail. */
  failures = [];

  /** From here on, this process and those that it starts take it for AWS. `connection` evaluates Glue's expressions. */
  async start(connection) {
    this.connection = connection;
    this.s3.pageSize = 1000;
    this.server = http.createServer((request, response) => this.serve(request, response));
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.endpoint = `http://127.0.0.1:${this.server.address().port}`;
    Object.assign(process.env, { AWS_ENDPOINT_URL: this.endpoint, AWS_SECRET_ACCESS_KEY: SECRET_KEY });
  }

  /** Copies a local folder to an `s3://` one. All buckets share their keys. */
  upload(folder, uri) {
    for (const name of fs.readdirSync(folder, { recursive: true }))
      if (fs.statSync(path.join(folder, name)).isFile())
        this.put(`${uri}/${name}`, fs.readFileSync(path.join(folder, name)));
  }

  put(uri, body) {
    this.s3.put(uri.split('/').slice(3).join('/'), Buffer.from(body));
  }

  async serve(incoming, response) {
    const { method, headers } = incoming;
    const url = new URL(incoming.url, this.endpoint);
    if (/--table-s3\/?$/.test(url.pathname))
      return response.writeHead(403).end('<Error><Code>AccessDenied</Code></Error>');
    const action = headers['x-amz-target']?.split('.')[1];
    if (!action && !/^\/(iceberg|token|oauth|signed)\//.test(url.pathname)) return this.s3.serve(incoming, response);
    const request = { method, url, headers, body: Buffer.concat(await incoming.toArray()).toString() };
    const [status, reply] = action ? await this.serveGlue(action, request) : this.serveRest(request);
    response
      .writeHead(status, { 'content-type': 'application/json' })
      .end(typeof reply === 'string' ? reply : JSON.stringify(reply));
  }

  async serveGlue(action, request) {
    const input = JSON.parse(request.body);
    this.seen.push({ action, ...input });
    const { DatabaseName, Name = input.TableName, NextToken, Expression, Segment } = input;
    if (signedFor(request) !== 'us-east-1 glue' || DatabaseName === 'private')
      return glueError('AccessDeniedException');
    const all = [...this.glue].map(([key, { partitions, ...table }]) => ({
      ...table,
      DatabaseName: key.split('.')[0],
      Name: key.split('.')[1],
    }));
    if (action === 'GetDatabases')
      return paged(
        [...new Set(all.map((each) => each.DatabaseName))].map((name) => ({ Name: name })),
        NextToken,
        'DatabaseList',
        'NextToken',
      );
    const tables = all.filter((each) => each.DatabaseName === DatabaseName && (Name ?? each.Name) === each.Name);
    if (tables.length === 0) return glueError('EntityNotFoundException');
    if (action === 'GetTables') return paged(tables, NextToken, 'TableList', 'NextToken');
    if (action === 'GetTable') return [200, { Table: tables[0] }];
    const { partitions = [], PartitionKeys } = this.glue.get(`${DatabaseName}.${Name}`);
    const own = partitions.filter((_, i) => !Segment || i % Segment.TotalSegments === Segment.SegmentNumber);
    const kept = await this.matching(own, PartitionKeys, Expression).catch(() => undefined);
    return kept ? paged(kept, NextToken, 'Partitions', 'NextToken') : glueError('InvalidInputException');
  }

  /** It fails at a value that is not of its key's type. */
  async matching(partitions, keys, expression) {
    if (!expression || partitions.length === 0) return partitions;
    const rows = partitions.map(
      ({ Values }, i) => `(${i}, ${Values.map((value, k) => `'${value}'::${keys[k].Type}`)})`,
    );
    const found = await this.connection.runAndReadAll(
      `SELECT i FROM (VALUES ${rows}) t(i, ${keys.map(({ Name }) => Name)}) WHERE ${expression}`,
    );
    return found.getRows().map(([i]) => partitions[i]);
  }

  /** The first step of the path says how the caller must prove itself. `iceberg` is S3 Tables. */
  serveRest(request) {
    const { url, headers, body } = request;
    const [, kind, , ...steps] = url.pathname.split('/').map(decodeURIComponent);
    this.seen.push({ action: steps.join('/') });
    if (this.failures.length > 0) return restError(this.failures.shift(), 'as planned');
    if (steps[0] === 'oauth') {
      const form = Object.fromEntries(new URLSearchParams(body));
      if (
        form.grant_type !== 'client_credentials' ||
        form.client_id !== 'client' ||
        `client:${form.client_secret}` !== CREDENTIAL
      )
        return [401, { error: 'invalid_client' }];
      this.issued.push({ token: `issued-secret-${this.issued.length}`, uses: 0 });
      return [200, { access_token: this.issued.at(-1).token }];
    }
    const last = this.issued.at(-1);
    const isKnown = {
      token: () => headers.authorization === `Bearer ${TOKEN}`,
      oauth: () => last && headers.authorization === `Bearer ${last.token}` && last.uses++ < this.tokenUses,
      signed: () => signedFor(request) === 'eu-north-1 execute-api',
      iceberg: () => signedFor(request) === 'eu-west-1 s3tables',
    }[kind]();
    if (!isKnown) return restError(401, 'who are you?');
    const warehouse = kind === 'iceberg' ? TABLE_BUCKET : 'main';
    if (steps[0] === 'config')
      return (url.searchParams.get('warehouse') ?? 'main') === warehouse
        ? [200, { defaults: {}, overrides: { prefix: encodeURIComponent(warehouse) } }]
        : restError(404, 'no such warehouse');
    return steps[0] === warehouse ? this.lookUp(steps.slice(2), url.searchParams) : restError(404, 'no such prefix');
  }

  lookUp([namespace, , name], query) {
    const levelsOf = (text) => text?.split('\x1f') ?? [];
    const below = (levels) =>
      [...this.rest.keys()].map((key) => key.split('.')).filter((own) => levels.every((level, i) => own[i] === level));
    const page = (items, key) => paged(items, query.get('pageToken'), key, 'next-page-token');
    if (namespace === undefined) {
      const parent = levelsOf(query.get('parent'));
      const children = below(parent)
        .filter(({ length }) => length > parent.length + 1)
        .map((own) => own[parent.length]);
      return page(
        [...new Set(children)].map((child) => [...parent, child]),
        'namespaces',
      );
    }
    const levels = levelsOf(namespace);
    if (below(levels).length === 0) return restError(404, 'no such namespace');
    if (name === undefined)
      return page(
        below(levels)
          .filter(({ length }) => length === levels.length + 1)
          .map((own) => ({ namespace: levels, name: own.at(-1) })),
        'identifiers',
      );
    const table = this.rest.get([...levels, name].join('.'));
    if (!table) return restError(404, 'no such table');
    return [
      200,
      `{"metadata-location": "${table.metadataFile}", "metadata": ${table.text}, "config": {"s3.secret-access-key": "${VENDED}"}}`,
    ];
  }
}

/** A fake that lasts for one test file. Call it after `useSandbox`. */
export function useFakeCatalogs(box) {
  const fake = new FakeCatalogs();
  beforeAll(() => fake.start(box.oracle));
  afterAll(() => void fake.server.close().closeAllConnections());
  return fake;
}
