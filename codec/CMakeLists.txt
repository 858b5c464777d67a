add_library(terrace_codec STATIC)
terrace_sources(terrace_codec .)
target_link_libraries(terrace_codec PRIVATE PkgConfig::ISAL PkgConfig::ZSTD)
