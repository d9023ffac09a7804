# `cmake --build` reduces the models, and `ctest` verifies them. With -DFMUS=ON and OpenModelica, it builds FMUs too.
cmake_minimum_required(VERSION 3.20)
project(DelayModels LANGUAGES NONE)
option(FMUS "Build FMUs" OFF)

include(ModelicaDDAE.cmake)
enable_testing()

foreach(name DeadTimeInverse HybridPendulum Population)
  set(model "${CMAKE_CURRENT_SOURCE_DIR}/../../example_models/${name}.mo")
  modelica_ddae(reduce "${model}" ${name}.mo --strict)
  list(APPEND outputs ${name}.mo)
  if(FMUS)
    modelica_ddae(fmu "${model}" ${name}.fmu --strict)
    list(APPEND outputs ${name}.fmu)
  endif()
  add_test(NAME ${name} COMMAND "${MODELICA_DDAE}" verify "${model}" WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}")
endforeach()

add_custom_target(models ALL DEPENDS ${outputs})
