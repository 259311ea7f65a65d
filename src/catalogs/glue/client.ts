import { GlueClient } from '@aws-sdk/client-glue';
import { messageOf, QueryError } from '../../common/errors.js';
import { clientConfig, explainAwsError } from '../../runners/aws.js';

const ATTEMPTS = 8;

/** Calls Glue, and words its refusals. */
export class Glue {
  private readonly client: GlueClient;
  private readonly single: GlueClient;

  /** `CatalogId` is another account's, if it is given. */
  constructor(
    readonly CatalogId: string | undefined,
    endpoint: string | undefined,
  ) {
    const config = {
      ...clientConfig('', process.env.AWS_ENDPOINT_URL_GLUE || endpoint),
      region: process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || undefined,
    };
    this.client = new GlueClient({ ...config, maxAttempts: ATTEMPTS });
    this.single = new GlueClient({ ...config, maxAttempts: 1 });
  }

  /** Undefined if there is no such thing. A change that `isOnce` is not repeated, which could turn its success into a conflict. */
  async call<T>(what: string, request: (client: GlueClient) => Promise<T>, isOnce = false): Promise<T | undefined> {
    try {
      return await request(isOnce ? this.single : this.client);
    } catch (error) {
      const name = error instanceof Error ? error.name : '';
      if (name === 'EntityNotFoundException') return undefined;
      if (name === 'AccessDeniedException')
        throw new QueryError(
          'NO_ACCESS',
          `Glue denied ${what} (${messageOf(error)}); grant it, or for the deployed functions add its database to the construct's databases`,
        );
      throw explainAwsError(error, 'Glue');
    }
  }

  /** Every page of a listing. */
  async pages<Page extends { NextToken?: string }>(
    what: string,
    request: (client: GlueClient, token?: string) => Promise<Page>,
  ): Promise<Page[] | undefined> {
    const pages: Page[] = [];
    do {
      const page = await this.call(what, (client) => request(client, pages.at(-1)?.NextToken));
      if (!page) return undefined;
      pages.push(page);
    } while (pages.at(-1)?.NextToken);
    return pages;
  }
}
