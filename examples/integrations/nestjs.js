// NestJS's CacheModule on a store: what the primary has loaded, its workers need not.
import "reflect-metadata";
import cluster from "node:cluster";
import { CACHE_MANAGER, CacheModule } from "@nestjs/cache-manager";
import { Module } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { Storage } from "hivemap";
import { KeyvStore } from "hivemap/keyv";
import Keyv from "keyv";

const storage = new Storage("nestjs-example", { persist: false, maxSize: 10_000 });
const who = cluster.isPrimary ? "the primary" : "a worker";

class Users {
  constructor(cache) {
    this.cache = cache;
  }

  find(email) {
    return this.cache.wrap(email, () => {
      console.log(`${who} queries the database`);
      return { name: "Ann" };
    });
  }
}

// In TypeScript this is the decorator @Module({ ... }).
class AppModule {}
Module({
  imports: [CacheModule.register({ stores: [new Keyv({ store: new KeyvStore(storage) })], ttl: 600_000 })],
  providers: [{ provide: Users, inject: [CACHE_MANAGER], useFactory: (cache) => new Users(cache) }],
})(AppModule);

const app = await NestFactory.createApplicationContext(AppModule, { logger: ["error"] });
console.log(`${who} has ${(await app.get(Users).find("ann@mail.test")).name}`);
await app.close();

if (cluster.isPrimary) [1, 2].forEach(() => cluster.fork());
else cluster.worker.disconnect();
