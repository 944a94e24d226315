<?php
// The settings that wiki.py adds to those of MediaWiki's installer. Timeouts are MediaWiki's own.
require getenv('WIKI_INSTALLATION') . '/LocalSettings.php';

$wgServer = 'http://' . getenv('WIKI_ADDRESS');
$wgSQLiteDataDir = getenv('WIKI_DATA');
$wgTmpDirectory = getenv('WIKI_DATA');
$wgUploadDirectory = getenv('WIKI_DATA');
$wgCacheDirectory = getenv('WIKI_INSTALLATION') . '/cache';
$wgLocalisationCacheConf['store'] = 'array';
$wgShowExceptionDetails = true;

$wgMemCachedServers = [getenv('WIKI_MEMCACHED')];
$wgMainCacheType = CACHE_MEMCACHED;
$wgSessionCacheType = CACHE_MEMCACHED;
$wgParserCacheType = CACHE_MEMCACHED;

// Nothing is sent anywhere but to the cache.
$wgPingback = false;
$wgUseInstantCommons = false;
$wgEnableEmail = false;
